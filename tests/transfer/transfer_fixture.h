// Two volumes on logs in memory, one of which sends to the other.
#pragma once

#include <gmock/gmock.h>
#include <linux/posix_acl.h>
#include <sys/sysmacros.h>

#include "fs/transfer/diff.h"
#include "fs/transfer/receive.h"
#include "fs/transfer/send.h"
#include "fs/volume/acl.h"
#include "fs/volume/snapshots.h"
#include "tests/support/streams.h"
#include "tests/volume/volume_fixture.h"

namespace regenfs::volume {

using test::random_bytes;
using test::stream_of;
using test::tree_text;
using test::TreeText;
using testing::HasSubstr;

inline std::string acl_for(std::uint32_t user) {
  ByteWriter out;
  out.u32(2);
  for (const int tag : {ACL_USER_OBJ, ACL_USER, ACL_GROUP_OBJ, ACL_MASK, ACL_OTHER}) {
    out.u16(tag);
    out.u16(tag == ACL_OTHER ? 0 : 6);
    out.u32(tag == ACL_USER ? user : ACL_UNDEFINED_ID);
  }
  return {out.bytes().begin(), out.bytes().end()};
}

inline Strings snapshot_names(Volume& files) {
  Strings names;
  for (const Snapshot& snapshot : files.snapshots().list()) names.push_back(snapshot.name);
  return names;
}

// The fixture's own volume sends, and `target` receives.
class Transfer : public VolumeTest {
 protected:
  Transfer() { restart_target(); }
  void TearDown() override {
    EXPECT_EQ(target->check(), Strings{});
    VolumeTest::TearDown();
  }

  void restart_target(VolumeOptions options = {.background = false}) {
    target.reset();
    target_log.crash();
    options.compression_level = 1;  // Unlike the sender.
    target.emplace(target_log, std::move(options));
  }

  InodeId at(const std::string& path) { return volume->resolve(path).value().inode; }
  InodeId above(const std::string& path) { return at(path.substr(0, path.rfind('/') + 1)); }
  static std::string last(const std::string& path) { return path.substr(path.rfind('/') + 1); }
  InodeId put(const std::string& path, std::string_view bytes = "bytes") {
    return make_file(last(path), bytes, above(path));
  }
  void directories(const Strings& paths) {
    for (const std::string& path : paths) make_directory(last(path), above(path));
  }
  void move(const std::string& from, const std::string& to,
            RenameMode mode = RenameMode::kReplace) {
    volume->rename(above(from), last(from), above(to), last(to), mode);
  }
  void link(const std::string& from, const std::string& to) {
    volume->link(at(from), above(to), last(to));
  }
  void remove(const Strings& paths) {
    for (const std::string& path : paths) {
      const bool is_directory = S_ISDIR(volume->attributes(at(path)).mode);
      (*volume.*(is_directory ? &Volume::remove_directory : &Volume::unlink))(above(path),
                                                                              last(path));
    }
  }

  std::string send(const std::string& name, const std::string& from = "") {
    return test::send_stream(*volume, name, from);
  }
  std::string snapshot_and_send(const std::string& name, const std::string& from = "") {
    volume->snapshots().create(name);
    return send(name, from);
  }
  void receive(std::string_view stream) { test::receive_stream(*target, target_log, stream); }
  // Returns the stream's size.
  std::size_t copy(const std::string& name, const std::string& from = "") {
    const std::string stream = snapshot_and_send(name, from);
    receive(stream);
    const TreeText expected = tree_text(*volume);
    EXPECT_EQ(tree_text(*target), expected);
    EXPECT_EQ(tree_text(*target, name), expected);
    return stream.size();
  }
  // The error, after checking that the target is as it was.
  std::string refusal(std::string_view stream) {
    const TreeText before = tree_text(*target);
    const Strings snapshots_before = snapshot_names(*target);
    std::string message = "accepted";
    try {
      receive(stream);
    } catch (const std::runtime_error& error) {
      message = error.what();
    }
    EXPECT_EQ(tree_text(*target), before) << message;
    EXPECT_EQ(snapshot_names(*target), snapshots_before) << message;
    EXPECT_EQ(target->check(), Strings{}) << message;
    return message;
  }

  Strings changes(const std::string& before, const std::string& after = "") {
    const auto generation = [&](const std::string& name) {
      return name.empty() ? tree::kPresent : volume->snapshots().named(name).generation;
    };
    Strings lines;
    for (const transfer::PathChange& change :
         transfer::diff(*volume, generation(before), generation(after))) {
      lines.push_back("-+RM"[static_cast<int>(change.kind)] + (" " + change.path) +
                      (change.old_path.empty() ? "" : " from " + change.old_path));
    }
    return lines;
  }

  void make_one_of_everything() {
    directories({"/d", "/d/empty", "/shared"});
    const InodeId file = put("/d/file", random_bytes(5000, 1));
    link("/d/file", "/second name \xc3\xa9");
    volume->set_xattr(file, "user.empty", "");
    volume->set_xattr(file, "trusted.note", "text");
    volume->set_xattr(file, kAccessAclName, acl_for(7));
    volume->set_attributes(file, {.permissions = 04750,
                                  .uid = 1000,
                                  .gid = 4'000'000'000,
                                  .accessed = {{-86400, 1}},
                                  .modified = {{1LL << 40, 999'999'999}}});
    const InodeId sparse = put("/sparse", "");
    write(sparse, kMiB - 2, "across");
    write(sparse, std::uint64_t{1} << 45, std::string(100, '\0'));
    volume->truncate(sparse, kMaxFileBytes);
    volume->set_flags(put("/shared/older", "has no ACL"), tree::kImmutable | tree::kNoDump);
    volume->set_xattr(at("/shared"), kDefaultAclName, acl_for(8));
    volume->set_attributes(at("/shared"), {.permissions = 02775, .gid = 50});
    put("/shared/younger", "has inherited one");
    volume->set_xattr(kRootInode, "user.root", "too");
    volume->create(kRootInode, "link", {.mode = S_IFLNK, .link_target = "../../etc/passwd"});
    volume->create(kRootInode, "tty", {.mode = S_IFCHR | 0620, .device = makedev(4, 300)});
    volume->create(kRootInode, "disk", {.mode = S_IFBLK | 0660, .device = makedev(8, 1)});
    volume->create(kRootInode, "pipe", {.mode = S_IFIFO | 0600});
    volume->create(kRootInode, "socket", {.mode = S_IFSOCK | 0777});
  }

  void change_some_of_everything() {
    write(at("/d/file"), 100, "changed");
    volume->allocate(at("/d/file"), 1000, 2000, AllocateMode::kPunchHole);
    volume->remove_xattr(at("/d/file"), "user.empty");
    volume->set_attributes(at("/d/file"), {.permissions = 0600});
    volume->truncate(at("/sparse"), kMiB);
    volume->truncate(at("/sparse"), 2 * kMiB);
    volume->remove_xattr(put("/shared/plain"), kAccessAclName);
    directories({"/new"});
    move("/d", "/new/moved");
    link("/pipe", "/new/pipe");
    remove({"/socket", "/new/moved/empty"});
  }

  test::MemoryLog target_log{{.capacity_bytes = 64 * kMiB, .frame_bytes = 96 * kKiB}};
  std::optional<Volume> target;
};

}  // namespace regenfs::volume
