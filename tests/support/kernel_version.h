#pragma once

#include <sys/utsname.h>

#include <string>
#include <utility>

namespace regenfs::test {

inline bool kernel_is_at_least(int major_number, int minor_number) {
  utsname system{};
  uname(&system);
  const std::string release = system.release;
  return std::pair(std::stoi(release), std::stoi(release.substr(release.find('.') + 1))) >=
         std::pair(major_number, minor_number);
}

}  // namespace regenfs::test
