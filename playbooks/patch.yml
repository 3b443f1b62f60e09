---
# Upgrades Debian and Ubuntu hosts one at a time, each while it is drained. The first failure stops the play.
#   -e patch_reboot=always|never   by default a host reboots if /run/reboot-required exists
#   --check                        list the upgrades, and change nothing but apt's package lists
- name: Check the inventory
  ansible.builtin.import_playbook: assert-inventory.yml

- name: Patch the operating system, host by host
  hosts: state_running
  serial: 1
  any_errors_fatal: true
  gather_facts: false
  vars:
    reboot: "{{ patch_reboot | default('auto') }}"
  tasks:
    - name: Check the settings
      ansible.builtin.assert:
        that: reboot in ['auto', 'always', 'never']
        fail_msg: patch_reboot must be auto, always or never.
        quiet: true

    - name: Say that Creel is not root here
      ansible.builtin.debug:
        msg: "{{ inventory_hostname }} is not patched, because its login has neither root nor sudo."
      when: creel_privilege == 'none'

    - name: Patch
      when: creel_privilege != 'none'
      block:
        # Ansible's apt module needs python3-apt, which a minimal image lacks.
        - name: Look for upgrades # noqa command-instead-of-module
          ansible.builtin.shell: apt-get --quiet --error-on=any update && apt-get --simulate dist-upgrade
          environment:
            LC_ALL: C
          become: "{{ creel_privilege == 'sudo' }}"
          check_mode: false
          changed_when: false
          register: simulated

        - name: Look for a reboot that is due
          ansible.builtin.stat:
            path: /run/reboot-required
          register: reboot_required

        - name: List the upgrades
          ansible.builtin.debug:
            msg: "{{ simulated.stdout_lines | select('match', '(Inst|Remv) ') | list }}"
          changed_when: ansible_check_mode and simulated.stdout_lines | select('match', 'Inst ') | list | length > 0

        # One Creel holds the host's lock from drain to return, so the upgrade is a playbook of its own inside it.
        - name: Drain, upgrade, smoke-test and return to service
          ansible.builtin.command:
            argv: >-
              {{ creel_command + ['drain', inventory_hostname, '--', 'ansible-playbook']
                 + ansible_inventory_sources | map('regex_replace', '^', '--inventory=') | list
                 + ['--limit', inventory_hostname, '--extra-vars', 'patch_reboot=' ~ reboot]
                 + [playbook_dir ~ '/patch-drained.yml'] }}
            chdir: "{{ creel_directory }}"
          environment:
            ANSIBLE_INVENTORY_UNPARSED_FAILED: "true"
          delegate_to: localhost
          changed_when: true
          when: >-
            simulated.stdout_lines | select('match', 'Inst ') | list | length > 0
            or reboot == 'always' or (reboot == 'auto' and reboot_required.stat.exists)
