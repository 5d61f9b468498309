// A volume's members, opened as one coded log. docs/design.md says how it keeps its promises.
// Every method is safe to call from any thread, and reports failure with StoreError.
#pragma once

#include <regenfs/codec.h>

#include <memory>
#include <string>
#include <vector>

#include "fs/store/crypto/keys.h"
#include "fs/store/interface/log.h"
#include "fs/store/interface/options.h"
#include "fs/store/interface/status.h"

namespace regenfs::store {

class Maintenance;
struct StoreParts;

inline constexpr std::size_t kMaxPoolMembers = 256;

// A pool's members change by add() and by removal instead, so there `add` and `remove` must be
// empty.
struct ReshapeRequest {
  std::shared_ptr<const codec::Code>
      code;  // Its n is the number of members afterwards, or in a pool the width.
  std::vector<std::string> add;  // Locations: absent or empty directories.
  std::vector<int> remove;       // Member numbers.
};

// In bytes of data, as in Space.
struct ReshapeEstimate {
  std::uint64_t capacity_after_bytes = 0;
  std::uint64_t segment_after_bytes = 0;
};

// Whether to examine each member's place again, which for a remote one that is away is a login.
// kPromptly is kAfresh, unless a member is stalled: then the status is abridged.
enum class Look { kAfresh, kAsOpened, kPromptly };

class Store final : public Log {
 public:
  // Makes a volume at options.locations, which become members 1 to n; it is encrypted if there is
  // an envelope. Throws kUsage, with nothing changed, unless each is absent or empty. Members that
  // share a filesystem give a warning event.
  static void create(const StoreOptions& options, const std::shared_ptr<const codec::Code>& code,
                     ByteView key_envelope = {});
  // The same for a pool: there are from n + 1 to kMaxPoolMembers locations.
  static void create_pool(const StoreOptions& options,
                          const std::shared_ptr<const codec::Code>& code,
                          ByteView key_envelope = {});
  static void check_create_pool(const StoreOptions& options, const codec::Code& code);
  // Only the checks of create().
  static void check_create(const StoreOptions& options, const codec::Code& code);

  // Opens at the last commit. With enough members to read but too few to write it is read-only,
  // until a repair brings them back. Throws kUsage for a member that is listed twice or belongs to
  // another volume, and kUnavailable for too few members, diverged ones, or a newer format.
  explicit Store(StoreOptions options);
  // Without close(), this is like a crash.
  ~Store() override;

  // The status of a volume that is not open, however bad its state. Throws only kBusy, and kUsage
  // for a member that is listed twice or a min_write_members that is out of range.
  static Status inspect(StoreOptions options);

  // Marks the members as cleanly closed and releases them. What was not committed is dropped. No
  // other call may be running or follow.
  void close();

  Status status(Look look = Look::kAfresh);
  // Drops the members that are gone, and returns all that are not up to date. Unlike status(), it
  // lists no shards and does not try to reach a member that is away.
  std::vector<int> probe_members();
  // Stops status() from telling of damage beyond repair, once no file is known to lie in it.
  void forget_losses();

  // Empty unless the volume is encrypted. Then the Log methods need unlock() first; status, repair
  // and scrub do not.
  Bytes key_envelope();
  void unlock(const VolumeKey& key);
  void replace_key_envelope(ByteView envelope);

  // Makes members of these blank directories, and a pool of a volume that is none yet. Moves no
  // data, and returns the new members' numbers. `domain` may be empty. The locations must be in the
  // config beforehand. Both throw kUsage for a wrong request, and the first changes nothing.
  void check_add(const std::vector<std::string>& locations);
  std::vector<int> add(const std::vector<std::string>& locations, const std::string& domain);

  // A reshape is begin_reshape(), then moving all data out of the segments with an old layout and
  // freeing them, then finish_reshape(). Status::old_code tells that one is under way. Until it
  // ends, both the added and the removed members belong in the list of locations.
  //
  // Checks the request, throwing kUsage, and changes nothing.
  ReshapeEstimate estimate_reshape(const ReshapeRequest& request);
  void begin_reshape(const ReshapeRequest& request);
  // Releases the removed members, and returns their locations.
  std::vector<std::string> finish_reshape();

  // What StoreOptions::salvage has had to give up to open the volume; empty if nothing. While it is
  // not empty, nothing can be written.
  std::vector<Setback> setbacks();
  // Lets repair and commits go ahead. The first epoch makes the setbacks permanent: at once if
  // there is a quorum, and otherwise when a repair has brought enough members in. No other call may
  // run.
  void accept_setbacks();
  // The members that cannot be read at all.
  std::vector<int> absent_members();
  // Whether those members may complete a commit that is newer than the one in use. A forced repair
  // gives that commit up.
  bool awaits_members();

  // For repair and scrub. See maintenance.h.
  Maintenance maintenance();

  Piece append(std::span<const std::uint8_t> bytes) override;
  Address append_whole(std::span<const std::uint8_t> bytes) override;
  void throttle() override;
  void end_segment() override;
  void read(Address address, std::span<std::uint8_t> out) override;
  bool read_from_memory(Address address, ByteSpan out) override;
  void prefetch(Address address, std::size_t bytes) override;
  std::vector<std::uint8_t> root() override;
  void begin_commit(std::span<const std::uint8_t> root, std::span<const SegmentId> freed) override;
  void finish_commit() override;
  Piece copy_index() override;
  void set_copy_index(Piece index) override;
  bool last_commit_has_twin() override;
  void visit_earlier_commits(const std::function<bool(const EarlierCommit&)>& take) override;
  void use_writer_feature(std::string_view name) override;
  void use_reader_feature(std::string_view name) override;
  bool uses_reader_feature(std::string_view name) override;
  std::vector<SegmentInfo> segments() override;
  Space space() override;
  bool writable() override;
  std::string read_only_reason() override;

 private:
  void start_after_crash();

  std::unique_ptr<StoreParts> parts_;
};

}  // namespace regenfs::store
