---
# When an inventory fails, Ansible only warns, matches no host and exits 0. The other playbooks start with this.
- name: Make sure that Creel could list the fleet
  hosts: localhost
  gather_facts: false
  tasks:
    - name: Look for the inventory's variables
      ansible.builtin.assert:
        that: creel_command is defined
        fail_msg: Creel's inventory failed or was not given. Run `creel inventory` to see why.
        quiet: true
