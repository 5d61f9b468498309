regenfs_layer(tree SQLite::SQLite3 fmt::fmt)
