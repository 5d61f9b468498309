// Checks what only a bug can break. Never use it for bytes from a disk, which must give an error.
//
// Builds that include the tests define REGENFS_CHECK_INVARIANTS. In other builds the condition is
// compiled, so that it cannot go out of date, but it is never evaluated.
#pragma once

#include <cstdio>
#include <cstdlib>

namespace regenfs {

#ifdef REGENFS_CHECK_INVARIANTS
inline constexpr bool kCheckInvariants = true;
#else
inline constexpr bool kCheckInvariants = false;
#endif

[[noreturn]] inline void abort_for_invariant(const char* rule, const char* file, int line) {
  std::fprintf(stderr, "%s:%d: broken invariant: %s\n", file, line, rule);
  std::abort();
}

}  // namespace regenfs

#define REGENFS_INVARIANT(condition, rule)                      \
  do {                                                          \
    if (::regenfs::kCheckInvariants && !(condition)) {          \
      ::regenfs::abort_for_invariant(rule, __FILE__, __LINE__); \
    }                                                           \
  } while (false)
