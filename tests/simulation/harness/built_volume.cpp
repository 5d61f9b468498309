#include "tests/simulation/harness/built_volume.h"

#include <algorithm>
#include <array>

#include "fs/tree/tree.h"

namespace regenfs::simulation {
namespace {

PoolSetup setup_for(std::uint64_t seed) {
  const std::array<PoolSetup, 7> setups = {{
      {.spec = "reed-solomon:n=3,k=2"},
      {.spec = "reed-solomon:n=6,k=4"},
      {.spec = "reed-solomon:n=4,k=3", .encrypted = true},
      {.spec = "layered:n=5,k=3,d=4,r=2"},
      {.spec = "reed-solomon:n=5,k=3"},
      {.spec = "pm-msr:n=5,k=2,d=3", .encrypted = true},
      {.spec = "clay:n=4,k=2,d=3"},
  }};
  return setups.at(seed % setups.size());
}

class VolumeBuilder {
 public:
  VolumeBuilder(BuiltVolume& built, std::uint64_t seed)
      : built_(built), pool_(built.pool), random_(seed) {}

  void run() {
    const bool nearly_full = random_.one_in(6);
    built_.description = pool_.setup().spec + (pool_.setup().encrypted ? ", encrypted" : "");
    if (nearly_full) limit_capacity();
    pool_.create();
    note_layout(*pool_.store().status().code);
    remember();
    const std::uint64_t batches = random_.between(3, 8);
    for (std::uint64_t batch = 0; batch < batches; ++batch) {
      change_and_sync(random_.between(1, batch == 0 ? 400 : 60));
      if (batch == batches / 2) keep_images();
      if (random_.one_in(3)) remount();
      if (random_.one_in(6)) pool_.volume().collect();
    }
    if (nearly_full) fill();
    if (!nearly_full && random_.one_in(5)) begin_reshape();
    end_session();
    list_frames();
    list_metadata();
  }

 private:
  void remember() { built_.states.push_back(std::make_shared<Files>(built_.tree.files())); }

  void note_layout(const codec::Code& code) {
    built_.least_k = built_.least_k == 0 ? code.k() : std::min(built_.least_k, code.k());
    built_.most_k = std::max(built_.most_k, code.k());
    built_.most_lost = std::max(built_.most_lost, code.n() - code.k());
  }

  void limit_capacity() {
    const std::shared_ptr<const codec::Code> code = make_code(pool_.setup().spec);
    for (const std::string& location : pool_.locations()) {
      pool_.disks()[location].set_capacity((std::uint64_t{1300} << 10) / code->k() + (700 << 10));
    }
    built_.description += ", full";
  }

  // An operation may commit by itself, to reserve inode numbers or to make room. Returns false if
  // the volume is full.
  bool attempt(const std::function<void()>& operation) {
    auto before = std::make_shared<Files>(built_.tree.files());
    const std::uint64_t changes = pool_.disks().changes();
    bool done = true;
    try {
      operation();
    } catch (const volume::VolumeError& error) {
      if (error.code() != std::errc::no_space_on_device) throw;
      done = false;
    }
    if (pool_.disks().changes() == changes) return done;
    built_.states.push_back(std::move(before));
    remember();
    // One operation of the model may be two of the volume, with a commit between them.
    auto half_done = std::make_shared<Files>(built_.tree.files());
    for (auto& [path, node] : *half_done) {
      if (!built_.states.rbegin()[1]->contains(path)) {
        node.data = built_.tree.versions_of(node.identity).front();
      }
    }
    built_.states.insert(built_.states.end() - 1, std::move(half_done));
    return done;
  }

  void change_and_sync(std::uint64_t changes) {
    for (; changes > 0; --changes) attempt([&] { built_.tree.change(pool_.volume(), random_); });
    pool_.volume().sync();
    remember();
  }

  void keep_images() {
    for (const std::string& location : pool_.locations()) {
      built_.old_images[location] = pool_.disks()[location].copy();
    }
  }

  void remount() {
    pool_.close();
    pool_.open();
  }

  void fill() {
    while (attempt([&] { built_.tree.add_file(pool_.volume(), random_, random_.below(30'000)); })) {
    }
    change_and_sync(0);
  }

  void begin_reshape() {
    const std::shared_ptr<const codec::Code> old_code = pool_.store().status().code;
    const store::ReshapeRequest request{
        .code = make_code("reed-solomon:n=" + std::to_string(old_code->n() + 1) +
                          ",k=" + std::to_string(old_code->k() + random_.below(2))),
        .add = {SimulatedPool::location_of(old_code->n() + 1)}};
    pool_.locations().push_back(request.add.front());
    pool_.store().begin_reshape(request);
    note_layout(*request.code);
    std::uint64_t steps = random_.below(6);
    pool_.volume().collect(
        {.goal = volume::CollectOptions::Goal::kOldLayout,
         .progress = [&](const volume::CollectProgress&) { return steps-- > 0; }});
    change_and_sync(random_.between(1, 20));
    built_.description += ", reshaping";
  }

  void end_session() {
    built_.crashed = random_.one_in(3);
    if (!built_.crashed) return pool_.close();
    // An idle mount has made its copies before the crash, and a busy one has not.
    if (random_.one_in(2)) pool_.volume().make_copies();
    pool_.abandon();
    pool_.disks().cut_power();
    built_.description += ", crashed";
  }

  void list_frames() {
    std::map<member::Position, member::PartHeader> frames;
    for (const std::string& location : pool_.locations()) {
      const Disk disk = pool_.disks()[location];
      for (const member::ShardSize& shard : disk.shards()) {
        const Bytes bytes = disk.shard(shard.shard);
        for (std::size_t offset = 0; offset < bytes.size();) {
          const auto header = member::PartHeader::parse(ByteView(bytes).subspan(offset));
          if (!header) break;
          frames.emplace(header->position, *header);
          offset = header->shape().end_offset();
        }
      }
    }
    for (const auto& [position, header] : frames) built_.frames.push_back(header);
  }

  void list_metadata() {
    SimulatedPool copy(pool_, random_.next());
    copy.open(store::Access::kReadOnly);
    tree::Tree tree(copy.store());
    for (const tree::Original& original :
         tree.pages().map().stored_at([](store::Address) { return true; })) {
      built_.metadata.push_back({original.address, tree.pages().copies().copy_of(original)});
    }
  }

  BuiltVolume& built_;
  SimulatedPool& pool_;
  SeededRandom random_;
};

}  // namespace

BuiltVolume::BuiltVolume(std::uint64_t seed) : pool(setup_for(seed), seed << 20) {
  VolumeBuilder(*this, seed).run();
}

}  // namespace regenfs::simulation
