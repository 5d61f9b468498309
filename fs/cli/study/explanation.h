// What `regenfs explain` shows of a code: where each symbol lies, and one repair.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/cli/study/named_code.h"
#include "regenfs/study.h"

namespace regenfs::cli {

struct StoredSymbol {
  enum class Role { kData, kParity, kOuterParity };

  Role role = Role::kParity;
  int number = 0;  // From 1, among those of its role. For data, its place in the frame.
  int block = 0;   // From 1. 0 if the code has no design.

  // Such as "D3", "P1" or "Q1".
  std::string name() const;
};

// The counts that describe a design.
struct DesignCounts {
  std::vector<int> block_sizes;  // Ascending.
  int blocks_per_member = 0;
  int blocks_per_pair = 0;
  int copies = 0;  // How often the same blocks are repeated.
};

// A matrix that is made a row at a time, since a whole one may be large.
struct MatrixByRows {
  int rows = 0;
  int columns = 0;
  std::function<std::vector<std::uint8_t>(int row)> row;
};

class Explanation {
 public:
  // `lost` and `helpers` are members' numbers, or in a pool slots from 1. Without them the first is
  // lost, and the code chooses among all the others. Throws UsageError.
  Explanation(VolumeCode subject, std::optional<int> lost, const std::vector<int>& helpers);

  const codec::Code& code() const { return *code_; }
  // Whether the columns are a pool's slots, and not members.
  bool in_pool() const { return in_pool_; }
  std::string noun() const { return in_pool_ ? "slot" : "member"; }
  int number_of(int node) const { return numbers_[node]; }

  // A sentence on how the code is built.
  std::string construction() const;
  const std::optional<codec::BlockDesign>& design() const { return design_; }
  // The code must have a design.
  DesignCounts design_counts() const;
  const StoredSymbol& symbol(int node, int index) const {
    return symbols_[node * code_->alpha() + index];
  }
  int count_of(StoredSymbol::Role role) const;

  int lost_node() const { return lost_node_; }
  const codec::Repair& repair() const { return *repair_; }
  // Null if the node does not help.
  const codec::HelperStep* step_of(int node) const;
  int symbols_read() const;
  int symbols_sent() const;
  // For all that the helpers send: a symbol's own name, or "S1", "S2", ... for a computed one.
  std::vector<std::string> sent_names() const;

  // From the data to all stored symbols, member by member.
  MatrixByRows generator() const;
  // From all symbols of a helper to those that it sends.
  MatrixByRows helper_matrix(const codec::HelperStep& step) const;
  // From all that the helpers send to the lost symbols.
  MatrixByRows newcomer_matrix() const;

 private:
  void name_symbols();
  int node_of(int number, std::string_view option) const;

  std::shared_ptr<const codec::Code> code_;
  bool in_pool_;
  std::vector<int> numbers_;
  std::optional<codec::BlockDesign> design_;
  std::vector<StoredSymbol> symbols_;  // By id.
  int lost_node_ = 0;
  std::shared_ptr<const codec::Repair> repair_;
};

}  // namespace regenfs::cli
