# A layered code on a design that is written out: the Fano plane, in which each pair of the seven
# members shares exactly one block. The relative paths start at this file's folder.
members: [disk1, disk2, disk3, disk4, disk5, disk6, disk7]
code:
  family: layered
  k: 5
  d: 6
  r: 3
  blocks:
    - [1, 2, 4]
    - [2, 3, 5]
    - [3, 4, 6]
    - [4, 5, 7]
    - [5, 6, 1]
    - [6, 7, 2]
    - [7, 1, 3]
