# One local disk and five hosts, any three of which give back everything. Each host needs regenfs
# and must let this one in by an ssh key.
members:
  - /srv/pool
  - ssh://backup@alpha.example/srv/pool
  - ssh://backup@bravo.example/srv/pool
  - ssh://backup@charlie.example/srv/pool
  - ssh://backup@delta.example:2222/srv/pool
  - ssh://backup@[2001:db8::5]/srv/pool
code: pm-msr:k=3,d=4
rsh: ssh -i /etc/regenfs/id_ed25519
remote_path: /usr/bin/regenfs
member_timeout: 1min
key_file: /etc/regenfs/pool.key  # For a volume made with: regenfs init --encrypt
on_event: [logger, -t, regenfs, "the pool changed state"]
repair_log: /var/log/regenfs-pool.jsonl
