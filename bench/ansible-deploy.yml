- name: Upload, switch and check
  hosts: all
  gather_facts: false
  tasks:
    - name: Make the release's folder
      ansible.builtin.file: { path: "{{ home }}/ansible/{{ release }}", state: directory, mode: "0755" }
    - name: Upload the skills
      ansible.builtin.unarchive: { src: "{{ bundle }}", dest: "{{ home }}/ansible/{{ release }}" }
    - name: Switch
      ansible.builtin.file: { src: "{{ release }}", dest: "{{ home }}/ansible/current", state: link }
    - name: Check the gateway
      ansible.builtin.uri: { url: "http://127.0.0.1:{{ gatewayPort }}/readyz", use_proxy: false }
