regenfs_layer(salvage regenfs_volume regenfs_repair fmt::fmt)
regenfs_folders(report log pages rows)
