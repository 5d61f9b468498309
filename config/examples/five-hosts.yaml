# A pool of ten disks in five hosts. Each segment lies on nine of them, at most two in a host, so a
# whole host may fail.
members:
  - {path: /mnt/disk1/pool, domain: here}
  - {path: /mnt/disk2/pool, domain: here}
  - {path: "ssh://nas1/srv/a", domain: nas1}
  - {path: "ssh://nas1/srv/b", domain: nas1}
  - {path: "ssh://nas2/srv/a", domain: nas2}
  - {path: "ssh://nas2/srv/b", domain: nas2}
  - {path: "ssh://nas3/srv/a", domain: nas3}
  - {path: "ssh://nas3/srv/b", domain: nas3}
  - path: ssh://nas4/srv/a  # The same, on two lines.
    domain: nas4
  - path: ssh://nas4/srv/b
    domain: nas4
code: layered:n=9,k=7,r=3
spare: 1            # Keep room to rebuild one disk onto the others.
auto_repair: 30min  # Do so unasked, once a disk has been away for this long.
