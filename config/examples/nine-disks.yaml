# Nine disks, any two of which may fail. Rebuilding one reads 2 bytes for each byte rebuilt, where
# Reed-Solomon reads 7. Put in your own paths, then run: regenfs init nine-disks.yaml
members:
  - /mnt/disk1/pool
  - /mnt/disk2/pool
  - /mnt/disk3/pool
  - /mnt/disk4/pool
  - /mnt/disk5/pool
  - /mnt/disk6/pool
  - /mnt/disk7/pool
  - /mnt/disk8/pool
  - /mnt/disk9/pool
code:
  family: layered
  k: 7  # Any 7 members give back everything.
  d: 8  # 8 members help in a rebuild.
  r: 3  # The size of a block of the design.
