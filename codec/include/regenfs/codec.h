// The regenfs codec: exact, systematic regenerating codes over GF(2^8).
//
// A code has n nodes of alpha symbols each. A symbol is a run of bytes of any length, the same for
// all symbols of a codeword, and byte i of an output depends only on byte i of the inputs. Stored
// symbol `index` of node `node` has the id node * alpha + index. Nodes count from 0.
//
// A Code makes Plans, and a Plan does the arithmetic. Both are immutable and safe to share between
// threads. The library does no I/O and has no global state.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace regenfs::codec {

// Impossible or unsupported parameters. The message names the cause and what would work.
class CodeError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A set of nodes: bit i stands for node i. regenfs/node_set.h has functions for it.
using NodeSet = std::uint64_t;

// No code has more nodes, or more stored symbols (n * alpha), than these.
inline constexpr int kMaxNodes = 32;
inline constexpr int kMaxStoredSymbols = 16384;
// No definition() is longer than this.
inline constexpr std::size_t kMaxDefinitionBytes = std::size_t{320} * 1024;

// The routines that do the arithmetic. All give the same bytes, and all but the reference use
// plain XOR for a step whose coefficients are all 1.
enum class Kernel { kReference, kIsal, kGfniAvx2, kGfniAvx512, kAvx2, kNeon };

// The kernels that this processor can run, slowest first. Plans use the last.
std::vector<Kernel> supported_kernels();
std::string_view kernel_name(Kernel kernel);

// A request for a code, as a user writes it.
struct Spec {
  std::string family;
  std::map<std::string, std::string> keys;
  std::vector<std::vector<int>> blocks;  // A design of the user's own; points count from 1.

  // Reads "family:key=value,...". Letter case, spaces and '_' for '-' do not matter.
  static Spec parse(std::string_view text);
};

// A straight-line program that computes output symbols from input symbols.
class Plan {
 public:
  virtual ~Plan() = default;

  // The ids of the symbols read and written, in the order that run() takes them.
  virtual const std::vector<int>& inputs() const = 0;
  virtual const std::vector<int>& outputs() const = 0;

  // Every buffer holds `bytes` bytes, at any alignment. Outputs overlap nothing.
  virtual void run(std::span<const std::uint8_t* const> in, std::span<std::uint8_t* const> out,
                   std::size_t bytes) const = 0;

  // The multiply-adds that one byte position takes: a measure of the work.
  virtual std::size_t operations() const = 0;

  virtual Kernel kernel() const = 0;
  // The same plan on another kernel. Throws CodeError if this processor cannot run it.
  virtual std::shared_ptr<const Plan> with_kernel(Kernel kernel) const = 0;

  // The plan out[row] = sum of coefficients[row * columns + column] * in[column].
  static std::shared_ptr<const Plan> from_matrix(std::span<const std::uint8_t> coefficients,
                                                 int columns);
};

// One helper's part in a repair.
struct HelperStep {
  int node = 0;
  std::vector<int> reads;  // Indexes below alpha, ascending.
  int sends = 0;           // How many symbols it sends.
  // `sends` rows of reads.size() for Plan::from_matrix; empty if it sends just what it reads.
  std::vector<std::uint8_t> coefficients;
};

struct Repair {
  std::vector<HelperStep> helpers;  // Ascending by node.
  // Takes all that the helpers send, in their order, and gives the lost node's alpha symbols.
  std::shared_ptr<const Plan> newcomer;
};

class Code {
 public:
  virtual ~Code() = default;

  // Builds and verifies a code. `default_n` stands in for a missing key n. Throws CodeError.
  static std::shared_ptr<const Code> create(const Spec& spec, std::optional<int> default_n = {});
  // Builds the code that definition() described, without any search. Throws CodeError.
  static std::shared_ptr<const Code> from_definition(std::string_view definition);

  // The full SPEC, such as "layered:n=9,k=7,d=8,r=3".
  virtual const std::string& spec() const = 0;
  // The SPEC with every design and coefficient that came from a search or from the user.
  virtual std::string definition() const = 0;

  virtual int n() const = 0;
  virtual int k() const = 0;
  virtual int d() const = 0;
  virtual int alpha() const = 0;
  virtual int beta() const = 0;
  virtual int data_symbols() const = 0;
  virtual bool help_by_transfer() const = 0;

  // Bytes stored per byte of data.
  double overhead() const { return static_cast<double>(n() * alpha()) / data_symbols(); }
  // Bytes that the helpers send per byte rebuilt.
  double repair_ratio() const { return static_cast<double>(d() * beta()) / alpha(); }
  // Bytes that the helpers read per byte rebuilt, averaged over the node lost.
  virtual double read_ratio() const = 0;

  // For each data symbol, the id of the stored symbol that equals it.
  virtual const std::vector<int>& data_ids() const = 0;

  // Inputs are data_ids(); outputs are all the other stored symbols.
  virtual std::shared_ptr<const Plan> encode_plan() const = 0;

  // Gives the stored symbols `wanted`, in that order, reading as little as it can and from
  // `available` nodes only. Null if it cannot, which needs fewer than k nodes.
  virtual std::shared_ptr<const Plan> decode_plan(NodeSet available,
                                                  std::span<const int> wanted) const = 0;

  // Like decode_plan, for damage to single symbols: `intact` has an entry for each id. Slower.
  virtual std::shared_ptr<const Plan> salvage_plan(const std::vector<bool>& intact,
                                                   std::span<const int> wanted) const = 0;

  // Regenerates `lost` from helpers that it picks among `available`. Null if they hold no
  // permitted set of helpers; `why_not` then says why, counting nodes from 1.
  virtual std::shared_ptr<const Repair> repair_plan(int lost, NodeSet available,
                                                    std::string* why_not = nullptr) const = 0;
};

// The code for n nodes that survives `tolerate` losses when the user names none.
std::shared_ptr<const Code> default_code(int n, std::optional<int> tolerate = {});

// How many losses default_code() survives when not told.
int default_tolerance(int n);

// The codes worth choosing among for n nodes and `tolerate` losses, the default among them, by
// rising overhead. Throws CodeError.
std::vector<std::shared_ptr<const Code>> practical_codes(int n, std::optional<int> tolerate = {});

}  // namespace regenfs::codec
