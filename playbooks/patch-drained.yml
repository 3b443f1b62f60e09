---
# patch.yml runs this inside `creel drain`. Add here whatever else needs the gateway stopped.
- name: Upgrade a drained host
  hosts: creel
  gather_facts: false
  become: "{{ creel_privilege == 'sudo' }}"
  tasks:
    - name: Make sure that the host is drained
      ansible.builtin.assert:
        that: inventory_hostname == lookup('ansible.builtin.env', 'CREEL_INSTANCE')
        fail_msg: Run patch.yml, which drains each host first.
        quiet: true

    - name: Upgrade the packages, and keep edited config files # noqa command-instead-of-module
      ansible.builtin.command: >-
        apt-get --yes --quiet -o DPkg::Lock::Timeout=600
        -o Dpkg::Options::=--force-confdef -o Dpkg::Options::=--force-confold dist-upgrade
      environment:
        DEBIAN_FRONTEND: noninteractive
        LC_ALL: C
      register: upgrade
      changed_when: "'Setting up' in upgrade.stdout"

    - name: Look for a reboot that is due
      ansible.builtin.stat:
        path: /run/reboot-required
      register: reboot_required

    # This stays last: the gateway starts with its host.
    - name: Reboot
      ansible.builtin.reboot:
        reboot_timeout: 900
      when: patch_reboot == 'always' or (patch_reboot == 'auto' and reboot_required.stat.exists)
