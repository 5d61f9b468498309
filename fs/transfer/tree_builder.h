// Applies a stream's records to a draft.
//
// Names are changed only by the volume's own operations, so the tree is consistent after every
// record, whatever the stream says. For that, what is detached or removed waits in a directory of
// the root until the names are done. No record can reach that directory.
#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "fs/store/interface/log.h"
#include "fs/transfer/records.h"
#include "fs/transfer/tree_version.h"
#include "fs/volume/snapshots.h"
#include "fs/volume/volume.h"

namespace regenfs::transfer {

// Used on the thread that began the draft.
class TreeBuilder {
 public:
  TreeBuilder(volume::Volume& files, store::Log& log, volume::Draft& draft,
              const Heartbeat& heartbeat);

  // Makes an empty root what a whole stream expects.
  void clear_root();
  // Throws VolumeError if the record does not fit the tree, or the volume is full.
  void apply(const StreamRecord& record);

 private:
  // Consecutive numbers that stand for consecutive inodes, up to the next run.
  struct NumberRun {
    FileNumber first_number = 0;
    volume::InodeId first_inode = 0;
  };

  void take(const BeginRecord& record);
  void take(const FindRecord& record);
  void take(const RemoveRecord& record);
  void take(const DetachRecord& record);
  void take(const CreateRecord& record);
  void take(const LinkRecord& record);
  void take(const NamesDoneRecord& record);
  void take(const DataRecord& record);
  void take(const HoleRecord& record);
  void take(const LostRecord& record);
  void take(const SetXattrRecord& record);
  void take(const RemoveXattrRecord& record);
  void take(const AttributesRecord& record);
  void take(const EndRecord& record);

  void give_number(volume::InodeId inode);
  volume::InodeId inode_of(FileNumber number) const;
  // For a record that changes the directory's names.
  volume::InodeId directory_of(FileNumber number, std::string_view name) const;
  void take_away(FileNumber directory, std::string_view name, bool keep);
  volume::InodeId waiting_room();
  void remove_xattrs(volume::InodeId inode);
  void remove_tree(volume::InodeId parent, const std::string& name, volume::InodeId top);

  volume::Volume& files_;
  store::Log& log_;
  volume::Draft& draft_;
  Heartbeat heartbeat_;
  TreeVersion base_;
  std::deque<NumberRun> runs_;
  FileNumber next_number_ = kRootNumber;
  std::string waiting_room_name_;
  volume::InodeId waiting_room_ = 0;  // Made when it is first needed.
  bool names_done_ = false;
};

}  // namespace regenfs::transfer
