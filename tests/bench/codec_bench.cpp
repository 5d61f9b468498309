// Encodes, decodes and repairs with each code and with ISA-L's Reed-Solomon of the same n and k, in
// alternating turns on the same memory, and reports the ratio of their speeds.
//
// "cache" repeats one codeword of at most 512 KiB, or of 256-byte symbols if that is more.
// "stream" goes round 512 MiB of codewords of up to 64 MiB, with symbols of up to 1 MiB.
// REGENFS_BENCH_KERNEL names a kernel to use in place of the fastest.
//
// "ratio" is to the routine that ISA-L picks for this processor. With the avx2 kernel, ISA-L's AVX2
// routine takes turns too, and "ratio to AVX2" compares the two on the same instructions.
#include <benchmark/benchmark.h>
#include <fmt/format.h>
#include <isa-l/erasure_code.h>

#include <algorithm>
#include <bit>
#include <chrono>
#include <cstdlib>
#include <functional>
#include <numeric>
#include <optional>
#include <random>

#include "regenfs/codec.h"

namespace regenfs::bench {
namespace {

using codec::Code;

constexpr std::size_t kMiB = std::size_t{1} << 20U;
constexpr std::size_t kPageBytes = 4096;
constexpr std::size_t kArenaBytes = 512 * kMiB;

using IsalRoutine = decltype(&ec_encode_data);

enum class Work { kEncode, kDecode, kRepair };

struct Setting {
  std::span<std::uint8_t> arena;
  codec::Kernel kernel;
  bool streaming = false;

  std::size_t symbol_bytes(std::size_t symbols) const {
    const std::size_t share = std::bit_floor((streaming ? 64 * kMiB : kMiB / 2) / symbols);
    return std::clamp<std::size_t>(share, 256, kMiB);
  }
};

// One operation on one codeword.
struct Job {
  std::function<void()> run;
  std::size_t counted_bytes = 0;  // Of data, or for a repair those rebuilt.
};

using Pointers = std::vector<std::uint8_t*>;

// Makes a job for each codeword that the setting goes round.
std::vector<Job> for_each_codeword(const Setting& setting, std::size_t symbols,
                                   const std::function<Job(const Pointers&, std::size_t)>& make) {
  const std::size_t bytes = setting.symbol_bytes(symbols);
  const std::size_t count = setting.streaming ? setting.arena.size() / (symbols * bytes) : 1;
  std::vector<Job> jobs;
  for (std::size_t word = 0; word < count; ++word) {
    Pointers pointers(symbols);
    for (std::size_t i = 0; i < symbols; ++i) {
      pointers[i] = &setting.arena[(word * symbols + i) * bytes];
    }
    jobs.push_back(make(pointers, bytes));
  }
  return jobs;
}

// Its speed does not depend on the coefficients, so one Cauchy matrix stands for every operation.
std::vector<Job> isal_jobs(const Code& code, Work work, const Setting& setting,
                           IsalRoutine routine) {
  const int k = code.k();
  const int rows = work == Work::kRepair ? 1 : code.n() - k;
  std::vector<std::uint8_t> matrix(static_cast<std::size_t>(code.n()) * k);
  gf_gen_cauchy1_matrix(matrix.data(), code.n(), k);
  std::vector<std::uint8_t> tables(std::size_t{32} * k * rows);
  ec_init_tables(k, rows, &matrix[static_cast<std::size_t>(k) * k], tables.data());
  return for_each_codeword(setting, code.n(), [&](Pointers shards, std::size_t bytes) {
    return Job{[=]() mutable {
                 routine(static_cast<int>(bytes), k, rows, tables.data(), shards.data(),
                         &shards[k]);
               },
               bytes * (work == Work::kRepair ? 1 : k)};
  });
}

// A plan, and the places in a codeword of its buffers.
struct Stage {
  std::shared_ptr<const codec::Plan> plan;
  std::vector<int> in;
  std::vector<int> out;
};

Stage in_place(const std::shared_ptr<const codec::Plan>& plan) {
  return {plan, plan->inputs(), plan->outputs()};
}

// The helpers' arithmetic, if any, then the newcomer's. What helpers compute follows the codeword.
std::vector<Stage> repair_stages(const Code& code, int lost) {
  const auto repair = code.repair_plan(lost, ~codec::NodeSet{0});
  std::vector<Stage> stages;
  Stage newcomer{repair->newcomer, {}, repair->newcomer->outputs()};
  int spare = code.n() * code.alpha();
  for (const codec::HelperStep& helper : repair->helpers) {
    std::vector<int> sent = helper.reads;
    for (int& id : sent) id += helper.node * code.alpha();
    if (!helper.coefficients.empty()) {
      Stage stage{codec::Plan::from_matrix(helper.coefficients, static_cast<int>(sent.size())),
                  sent, std::vector<int>(helper.sends)};
      for (int& id : stage.out) id = spare++;
      sent = stage.out;
      stages.push_back(stage);
    }
    newcomer.in.insert(newcomer.in.end(), sent.begin(), sent.end());
  }
  stages.push_back(newcomer);
  return stages;
}

// Decoding recovers the data of the first n - k nodes. Repair rebuilds the first node.
std::vector<Job> regenfs_jobs(const Code& code, Work work, const Setting& setting) {
  std::vector<Stage> stages;
  if (work == Work::kEncode) stages = {in_place(code.encode_plan())};
  if (work == Work::kRepair) stages = repair_stages(code, 0);
  if (work == Work::kDecode) {
    const int losses = code.n() - code.k();
    std::vector<int> wanted = code.data_ids();
    std::erase_if(wanted, [&](int id) { return id >= losses * code.alpha(); });
    stages = {in_place(code.decode_plan(~codec::NodeSet{0} << losses, wanted))};
  }
  int symbols = code.n() * code.alpha();
  for (Stage& stage : stages) {
    stage.plan = stage.plan->with_kernel(setting.kernel);
    symbols = std::max(symbols, std::ranges::max(stage.out) + 1);
  }
  return for_each_codeword(setting, symbols, [&](const Pointers& word, std::size_t bytes) {
    std::vector<std::pair<Pointers, Pointers>> buffers;
    for (const Stage& stage : stages) {
      auto& [in, out] = buffers.emplace_back();
      for (const int id : stage.in) in.push_back(word[id]);
      for (const int id : stage.out) out.push_back(word[id]);
    }
    return Job{[=] {
                 for (std::size_t i = 0; i < stages.size(); ++i) {
                   stages[i].plan->run(buffers[i].first, buffers[i].second, bytes);
                 }
               },
               bytes * (work == Work::kRepair ? code.alpha() : code.data_symbols())};
  });
}

// Takes turns and keeps the median speed, which a busy neighbour disturbs least.
class Contender {
 public:
  Contender(std::vector<Job> jobs, bool streaming)
      : jobs_(std::move(jobs)), rounds_(streaming ? 1 : 8 * kMiB / jobs_[0].counted_bytes) {}

  void take_turn() {
    const auto start = std::chrono::steady_clock::now();
    for (std::size_t round = 0; round < rounds_; ++round) {
      for (const Job& job : jobs_) job.run();
    }
    const std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - start;
    const std::size_t bytes = rounds_ * jobs_.size() * jobs_[0].counted_bytes;
    speeds_.push_back(static_cast<double>(bytes) / seconds.count() / 1e9);
  }

  double gigabytes_per_second() {
    std::ranges::sort(speeds_);
    return speeds_[speeds_.size() / 2];
  }

 private:
  std::vector<Job> jobs_;
  std::size_t rounds_;
  std::vector<double> speeds_;
};

void compare(benchmark::State& state, const char* spec, Work work, const Setting& setting) {
  const auto code = Code::create(codec::Spec::parse(spec));
  Contender ours(regenfs_jobs(*code, work, setting), setting.streaming);
  Contender peer(isal_jobs(*code, work, setting, ec_encode_data), setting.streaming);
  std::optional<Contender> avx2_peer;
#if defined(__x86_64__)
  if (setting.kernel == codec::Kernel::kAvx2) {
    avx2_peer.emplace(isal_jobs(*code, work, setting, ec_encode_data_avx2), setting.streaming);
  }
#endif
  while (state.KeepRunning()) {
    ours.take_turn();
    peer.take_turn();
    if (avx2_peer) avx2_peer->take_turn();
  }
  state.counters["GB/s"] = ours.gigabytes_per_second();
  state.counters["ISA-L GB/s"] = peer.gigabytes_per_second();
  state.counters["ratio"] = ours.gigabytes_per_second() / peer.gigabytes_per_second();
  if (avx2_peer) {
    state.counters["ISA-L AVX2 GB/s"] = avx2_peer->gigabytes_per_second();
    state.counters["ratio to AVX2"] =
        ours.gigabytes_per_second() / avx2_peer->gigabytes_per_second();
  }
}

codec::Kernel chosen_kernel() {
  const std::vector<codec::Kernel> kernels = codec::supported_kernels();
  const char* name = std::getenv("REGENFS_BENCH_KERNEL");
  if (name == nullptr) return kernels.back();
  for (const codec::Kernel kernel : kernels) {
    if (codec::kernel_name(kernel) == name) return kernel;
  }
  throw codec::CodeError(fmt::format("this processor has no kernel named {}", name));
}

void run_all() {
  const codec::Kernel kernel = chosen_kernel();
  benchmark::AddCustomContext("kernel", std::string(codec::kernel_name(kernel)));
  std::vector<std::uint64_t> memory((kArenaBytes + kPageBytes) / sizeof(std::uint64_t));
  std::ranges::generate(memory, std::mt19937_64(1));
  void* start = memory.data();
  std::size_t room = kArenaBytes + kPageBytes;
  const std::span arena(
      static_cast<std::uint8_t*>(std::align(kPageBytes, kArenaBytes, start, room)), kArenaBytes);

  for (const char* spec : {"reed-solomon:n=9,k=7", "reed-solomon:n=14,k=10", "layered:n=9,k=7,r=3",
                           "clay:n=6,k=4", "clay:n=14,k=10", "pm-msr:n=6,k=3,d=4",
                           "pm-mbr:n=6,k=3,d=4", "layered:n=9,k=7,r=3,outer=gabidulin"}) {
    for (const auto& [work, name] :
         {std::pair(Work::kEncode, "encode"), std::pair(Work::kDecode, "decode"),
          std::pair(Work::kRepair, "repair")}) {
      for (const bool streaming : {false, true}) {
        const std::string title =
            fmt::format("{}/{}/{}", spec, name, streaming ? "stream" : "cache");
        benchmark::RegisterBenchmark(title.c_str(), compare, spec, work,
                                     Setting{arena, kernel, streaming})
            ->Iterations(streaming ? 7 : 101)
            ->Unit(benchmark::kMillisecond);
      }
    }
  }
  benchmark::RunSpecifiedBenchmarks();
}

}  // namespace
}  // namespace regenfs::bench

int main(int argc, char** argv) try {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  regenfs::bench::run_all();
  benchmark::Shutdown();
  return 0;
} catch (const regenfs::codec::CodeError& error) {
  fmt::print(stderr, "codec_bench: {}\n", error.what());
  return 2;
}
