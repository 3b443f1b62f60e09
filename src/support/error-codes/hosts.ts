/** Reaching a host by SSH, and setting it up. */
export const HOSTS = {
  bad_label: "Someone changed the label that holds a server's host key. Put its value back.",
  disk_full: "A disk is full, here or on a host. Free some space, and run the command again.",
  foreign_install: "The host has files or a gateway that are not this fleet's. Move them away, or use another host.",
  forwarding_refused: "The host forbids SSH port forwarding. Set `AllowTcpForwarding yes` in its `sshd_config`.",
  host_command_failed: "A command failed on the host. The message quotes its last lines: fix that, and try again.",
  host_key_mismatch:
    "The host's SSH key is not the known one, so another machine may be answering. Find out why first.",
  host_moved: "An unnamed host changed its place under `hosts`. Give it the `name` that the hint shows.",
  host_unreachable: "The host does not answer over SSH. Check the server and its firewall with `creel doctor`.",
  host_unsupported:
    "The host lacks systemd, or has a processor for which Creel has no Node. Use Debian or Ubuntu on x86-64 or Arm64.",
  key_not_admitted: "This stopped server or snapshot does not know your SSH key. Use a key that it admitted before.",
  out_of_memory: "The host ran out of memory. Give it a larger plan.",
  record_damaged: "Creel's `record.json` on the host is damaged. Remove it as the hint shows, and run `creel up`.",
  registry_unknown: "Creel knows no npm registry for the host. Set `npmRegistry`.",
  ssh_auth_failed:
    "The host refused your SSH key. Check the user and `CREEL_SSH_KEY`, or have your key added to `sshKeys`.",
  ssh_key_encrypted: "Your SSH key has a passphrase. Add the key with `ssh-add`.",
  ssh_key_invalid: "This is not a whole OpenSSH private key. Correct `CREEL_SSH_KEY`.",
  ssh_key_missing: "Creel found no SSH key. Set `CREEL_SSH_KEY`, or add one with `ssh-add`.",
  user_data_failed:
    "The pool's user-data failed on a new server. Fix it and delete the server, or reboot to go on without it.",
};
