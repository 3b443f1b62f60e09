---
# Writes what Creel and each host's system say into one JSON file, and fails if an instance needs attention.
#   -e health_report=FILE   instead of ./health.json
- name: Check the inventory
  ansible.builtin.import_playbook: assert-inventory.yml

- name: Report on the fleet's health
  hosts: creel
  gather_facts: false
  tasks:
    - name: Ask the running hosts
      ansible.builtin.setup:
        gather_subset: [hardware]
      when: creel_state == 'running'
      ignore_unreachable: true
      failed_when: false
      register: asked

    - name: Describe each instance
      vars:
        facts: "{{ asked.ansible_facts | default({}) }}"
        root: "{{ facts.ansible_mounts | default([]) | selectattr('mount', '==', '/') | first | default({}) }}"
      ansible.builtin.set_fact:
        # One expression, because a template of its own would turn each null into an empty string.
        health: >-
          {{ {'name': inventory_hostname,
              'pool': creel_pool,
              'state': creel_state,
              'ok': creel_state == 'asleep' or (creel_healthy and 'ansible_kernel' in facts),
              'note': creel_note or asked.msg | default(none),
              'release': creel_release,
              'openclaw': creel_openclaw,
              'system': {'distribution': facts.ansible_distribution ~ ' ' ~ facts.ansible_distribution_version,
                         'kernel': facts.ansible_kernel,
                         'uptime_seconds': facts.ansible_uptime_seconds | default(none),
                         'memory_mb': facts.ansible_memtotal_mb | default(none),
                         'memory_available_mb': facts.ansible_memory_mb.nocache.free | default(none),
                         'disk_bytes': root.size_total | default(none),
                         'disk_available_bytes': root.size_available | default(none)}
                        if 'ansible_kernel' in facts else none} }}

    - name: Write the report # noqa run-once[task]
      vars:
        instances: "{{ ansible_play_hosts_all | map('extract', hostvars, 'health') | list }}"
      ansible.builtin.copy:
        content: "{{ {'fleet': creel_fleet, 'instances': instances} | to_nice_json }}\n"
        dest: "{{ [creel_directory, health_report | default('health.json')] | path_join }}"
        mode: "0644"
      delegate_to: localhost
      run_once: true

    - name: Fail for each instance that needs attention
      ansible.builtin.assert:
        that: health.ok
        fail_msg: "{{ inventory_hostname }} is {{ health.state }}: {{ health.note or 'see `creel status`' }}"
        quiet: true
