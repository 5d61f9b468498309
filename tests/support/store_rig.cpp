#include "tests/support/store_rig.h"

#include "tests/support/files.h"

namespace regenfs::test {

store::StoreOptions StoreRig::small() {
  return {.threads = false, .seed = 7, .shard_bytes = 96 << 10, .symbol_bytes = 8192};
}

StoreRig::StoreRig(const std::string& spec, bool encrypted, store::StoreOptions base)
    : options(std::move(base)), code(codec::Code::create(codec::Spec::parse(spec))) {
  for (int number = 1; number <= code->n(); ++number) options.locations.push_back(location(number));
  options.open_member = disks.factory();
  options.on_event = [this](const store::Event& event) {
    const std::lock_guard lock(events_mutex_);
    events_.push_back(event);
  };
  if (encrypted) key = store::VolumeKey::generate();
  store::Store::create(options, code, key ? key->wrap(Bytes{1}, 4) : Bytes{});
  open();
}

void StoreRig::open(store::Access access) {
  close();
  options.access = access;
  store_ = std::make_unique<store::Store>(options);
  if (key) store_->unlock(*key);
}

void StoreRig::close() {
  if (store_) store_->close();
  store_.reset();
}

void StoreRig::crash() {
  disks.crash_after(0);
  store_.reset();
  disks.cut_power();
}

void StoreRig::append(std::size_t bytes) {
  const std::string text = random_bytes(bytes, appended.size() + 1);
  const Bytes all(text.begin(), text.end());
  for (ByteView rest = all; !rest.empty();) {
    store_->throttle();
    const store::Piece piece = store_->append(rest);
    const ByteView taken = rest.first(piece.bytes);
    appended.push_back({piece.address, {taken.begin(), taken.end()}});
    rest = rest.subspan(piece.bytes);
  }
}

void StoreRig::commit(const std::string& root, const std::vector<store::SegmentId>& freed) {
  store_->begin_commit(Bytes(root.begin(), root.end()), freed);
  store_->finish_commit();
  std::erase_if(appended, [&](const Appended& piece) {
    return std::ranges::count(freed, piece.address.segment) > 0;
  });
}

void StoreRig::fill() {
  const std::size_t frame_bytes = std::size_t{options.symbol_bytes} * code->data_symbols();
  for (const std::size_t bytes :
       {frame_bytes * 9 / 2, std::size_t{1}, std::size_t{5000}, frame_bytes / 2}) {
    append(bytes);
    commit();
  }
}

testing::AssertionResult StoreRig::intact() {
  for (const auto& [address, bytes] : appended) {
    // The whole piece, and then a stretch that starts and ends inside blocks.
    for (const std::size_t from : {std::size_t{0}, bytes.size() / 3}) {
      Bytes got(from == 0 ? bytes.size() : from);
      try {
        store_->read({address.segment, address.position + from}, got);
      } catch (const store::StoreError& error) {
        return testing::AssertionFailure() << error.what();
      }
      if (!std::equal(got.begin(), got.end(), bytes.data() + from)) {
        return testing::AssertionFailure() << "wrong bytes at position " << address.position;
      }
    }
  }
  return testing::AssertionSuccess();
}

std::string StoreRig::root() {
  const Bytes bytes = store_->root();
  return {bytes.begin(), bytes.end()};
}

store::MemberState StoreRig::state(int number) {
  const store::Status status = store_ ? store_->status() : store::Store::inspect(options);
  for (const store::MemberStatus& member : status.members) {
    if (member.number == number) return member.state;
  }
  throw std::out_of_range("no such member");
}

std::vector<store::Event> StoreRig::events() {
  const std::lock_guard lock(events_mutex_);
  return events_;
}

testing::AssertionResult refuses(const std::function<void()>& action, store::StoreError::Kind kind,
                                 const std::string& words) {
  try {
    action();
  } catch (const store::StoreError& error) {
    if (error.kind() == kind && std::string(error.what()).find(words) != std::string::npos) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure()
           << "kind " << static_cast<int>(error.kind()) << ": " << error.what();
  }
  return testing::AssertionFailure() << "it was not refused";
}

}  // namespace regenfs::test
