// A store with threads, whose members are behind simulated links that it can make anew.
#pragma once

#include <algorithm>
#include <map>

#include "fs/member/remote/reconnecting_member.h"
#include "tests/support/line.h"
#include "tests/support/store_rig.h"

namespace regenfs::test {

// Reed-Solomon 4+2, so writing needs five members and reading four.
class LineRig : public StoreRig {
 public:
  static constexpr int kMembers = 6;

  // With `extra` members it is a pool.
  explicit LineRig(store::StoreOptions base = patient(), int extra = 0)
      : StoreRig("reed-solomon:n=6,k=4", false, std::move(base)) {
    std::vector<std::string> added;
    for (int number = 1; number <= kMembers + extra; ++number) {
      lines_[location(number)] = std::make_shared<Line>();
      if (number > kMembers) added.push_back(location(number));
    }
    if (extra > 0) store().add(added, "");
    options.locations.insert(options.locations.end(), added.begin(), added.end());
    options.open_member = [lines = lines_, far = disks.factory(),
                           timeout = options.member_timeout_seconds](const std::string& place) {
      return member::remote::make_reconnecting_member(
          [line = lines.at(place), far, place] { return line->connect(far(place)); },
          std::chrono::duration<double>(timeout));
    };
    open();
  }
  ~LineRig() {
    for (const auto& [place, one] : lines_) one->set_stalled(false);
  }
  LineRig(const LineRig&) = delete;
  LineRig& operator=(const LineRig&) = delete;

  // With a deadline that no test reaches.
  static store::StoreOptions patient() {
    store::StoreOptions base = small();
    base.threads = true;
    base.member_timeout_seconds = 500;
    return base;
  }

  Line& line(int number) { return *lines_.at(location(number)); }

  int count_events(store::Event::Kind kind, const std::string& words = "") {
    return static_cast<int>(std::ranges::count_if(events(), [&](const store::Event& event) {
      return event.kind == kind && event.text().find(words) != std::string::npos;
    }));
  }

  // Cuts the power of every disk, and reads everything without these members.
  testing::AssertionResult intact_after_a_crash_without(const std::vector<int>& numbers) {
    crash();
    for (const int number : numbers) disk(number).hide();
    options.open_member = disks.factory();
    open(store::Access::kReadOnly);
    return intact();
  }

 private:
  std::map<std::string, std::shared_ptr<Line>> lines_;
};

}  // namespace regenfs::test
