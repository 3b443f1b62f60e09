---
# Copying skills to the hosts would bypass snapshots, smoke tests and rollback, so Creel does the work.
#   -e deploy_pool=NAME   only this pool
#   --check               show the plan, and change nothing
- name: Check the inventory
  ansible.builtin.import_playbook: assert-inventory.yml

- name: Deploy skills through Creel
  hosts: localhost
  gather_facts: false
  vars:
    deploy_arguments: "{{ ['deploy'] + (['--pool', deploy_pool] if deploy_pool is defined else []) }}"
  tasks:
    - name: Roll the release out, or plan it under --check
      ansible.builtin.command:
        argv: "{{ creel_command + ['--json'] + (['plan'] if ansible_check_mode else deploy_arguments) }}"
        chdir: "{{ creel_directory }}"
      check_mode: false
      register: deploy
      changed_when: deploy.rc == 0 and (deploy.stdout | from_json).changes | length > 0

    - name: Show the changes
      ansible.builtin.debug:
        msg: "{{ (deploy.stdout | from_json).changes }}"
