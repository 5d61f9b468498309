#include "tests/simulation/harness/pool.h"

#include <algorithm>
#include <map>

namespace regenfs::simulation {
namespace {

constexpr int kCheapKeyCost = 10;

}  // namespace

std::shared_ptr<const codec::Code> make_code(const std::string& spec) {
  return codec::Code::create(codec::Spec::parse(spec));
}

SimulatedPool::SimulatedPool(PoolSetup setup, std::uint64_t seed)
    : setup_(std::move(setup)), seed_(seed), disks_(seed) {
  const int n = std::stoi(codec::Spec::parse(setup_.spec).keys.at("n"));
  for (int number = 1; number <= std::max(n, setup_.members); ++number) {
    locations_.push_back(location_of(number));
    size_disk(number);
  }
}

SimulatedPool::SimulatedPool(const SimulatedPool& original, std::uint64_t seed)
    : setup_(original.setup_),
      seed_(seed),
      disks_(original.disks_, seed),
      locations_(original.locations_),
      key_(original.key_) {}

void SimulatedPool::create() {
  Bytes envelope;
  if (setup_.encrypted) {
    key_ = store::VolumeKey::generate();
    envelope = key_->wrap(Bytes{'k', 'e', 'y'}, kCheapKeyCost);
  }
  const std::shared_ptr<const codec::Code> code = make_code(setup_.spec);
  if (setup_.members > code->n()) {
    store::Store::create_pool(options(), code, envelope);
  } else {
    store::Store::create(options(), code, envelope);
  }
  open();
}

void SimulatedPool::open(store::Access access) {
  abandon();
  store_ = std::make_unique<store::Store>(options(access));
  if (key_) store_->unlock(*key_);
  volume_ = std::make_unique<volume::Volume>(
      *store_, volume::VolumeOptions{.read_only = access != store::Access::kReadWrite,
                                     .background = setup_.threads && setup_.timers,
                                     .compression_level = setup_.compression_level,
                                     .clock = [] { return volume::Timestamp{}; }});
}

void SimulatedPool::close() {
  volume_->close();
  volume_.reset();
  store_->close();
  store_.reset();
}

void SimulatedPool::abandon() {
  volume_.reset();
  store_.reset();
}

void SimulatedPool::size_disk(int number) {
  if (setup_.disk_bytes.empty()) return;
  disk(number).set_capacity(setup_.disk_bytes[(number - 1) % setup_.disk_bytes.size()]);
}

std::string SimulatedPool::domain_of(const std::string& location) const {
  if (setup_.domains == 0) return "";
  const int number = std::stoi(location.substr(location.find_first_of("0123456789")));
  return "host" + std::to_string(number % setup_.domains);
}

store::StoreOptions SimulatedPool::options(store::Access access) {
  std::map<std::string, std::string> domains;
  if (setup_.domains > 0) {
    for (const std::string& location : locations_) domains[location] = domain_of(location);
  }
  return {.locations = locations_,
          .open_member = setup_.open_member ? setup_.open_member : disks_.factory(),
          .access = access,
          .min_write_members = setup_.min_write_members,
          .domains = std::move(domains),
          .spare = setup_.spare,
          .member_timeout_seconds = setup_.member_timeout_seconds,
          .threads = setup_.threads,
          .seed = ++seed_,  // No two sessions may draw the same numbers.
          .shard_bytes = setup_.shard_bytes,
          .symbol_bytes = setup_.symbol_bytes,
          .least_list_entries = 2};
}

}  // namespace regenfs::simulation
