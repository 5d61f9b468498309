// The process is at its limit of threads for a while.
#include <pthread.h>

#include "tests/support/process.h"
#include "tests/support/store_rig.h"

namespace regenfs::store {
namespace {

using test::StoreRig;

// While it lasts, a new thread asks for a stack that cannot be had.
class NoNewThreads {
 public:
  NoNewThreads() {
    pthread_getattr_default_np(&before_);
    pthread_attr_t huge;
    pthread_attr_init(&huge);
    pthread_attr_setstacksize(&huge, std::size_t{1} << 60);
    pthread_setattr_default_np(&huge);
    pthread_attr_destroy(&huge);
  }
  ~NoNewThreads() {
    pthread_setattr_default_np(&before_);
    pthread_attr_destroy(&before_);
  }
  NoNewThreads(const NoNewThreads&) = delete;
  NoNewThreads& operator=(const NoNewThreads&) = delete;

 private:
  pthread_attr_t before_{};
};

TEST(NoThreads, ReadAheadGivesUpQuietly) {
  StoreOptions options = StoreRig::small();
  options.threads = true;
  StoreRig rig("reed-solomon:n=3,k=2", false, options);
  const std::size_t symbol_bytes = options.symbol_bytes;
  rig.append(2 * symbol_bytes);
  rig.commit();
  rig.open();
  const Address start = rig.appended.front().address;
  const auto prefetch = [&](std::size_t from) {
    rig.store().prefetch({start.segment, start.position + from}, 1);
  };
  const auto is_read_from_member_1 = [&](std::size_t from) {
    const std::uint64_t before = rig.disk(1).activity().read_bytes;
    prefetch(from);
    return test::eventually(
        [&] { return rig.disk(1).activity().read_bytes >= before + member::kBlockBytes; });
  };
  ASSERT_TRUE(is_read_from_member_1(0));
  {
    const NoNewThreads limit;
    prefetch(symbol_bytes);  // Member 2 has no thread for it.
    ASSERT_TRUE(is_read_from_member_1(member::kBlockBytes));
  }
  EXPECT_TRUE(rig.intact());
}

}  // namespace
}  // namespace regenfs::store
