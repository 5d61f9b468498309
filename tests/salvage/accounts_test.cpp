// Quotas, reservations and flags through a salvage.
#include <gmock/gmock.h>

#include "tests/salvage/salvage_fixture.h"

namespace regenfs::salvage {
namespace {

class AccountSalvage : public SalvageFixture {
 protected:
  AccountSalvage() {
    for (int number = 0; number < 20; ++number) make_file(std::to_string(number), "12345", home);
    files->allocate(file, 0, 100, volume::AllocateMode::kKeepSize);
    files->set_flags(file, tree::kImmutable);
    files->set_quota(home, 1000);
  }

  const volume::InodeId home = make_directory("home");
  const volume::InodeId file = make_file("reserved", "", home);
};

TEST_F(AccountSalvage, SoundAccountsAreLeftAlone) {
  close();
  EXPECT_FALSE(salvage_and_open().changed);
  EXPECT_EQ(files->quotas().at(0).used_bytes, 200U);
}

TEST_F(AccountSalvage, FilesThatLoseTheirNamesLeaveTheQuota) {
  files->set_quota(volume::kRootInode, 100'000);
  close();
  doom_pages(pages_of(kEntries));
  doom_pages(pages_of(kEntriesByCookie));
  EXPECT_TRUE(salvage_and_open().changed);
  const std::vector<volume::QuotaUsage> quotas = files->quotas();
  ASSERT_EQ(quotas.size(), 2U);
  EXPECT_GT(quotas[0].used_bytes, 200U);  // With the salvage's report.
  EXPECT_THAT(quotas[1].path, testing::StartsWith("/lost+found/"));
  EXPECT_EQ(quotas[1].used_bytes, 0U);
  EXPECT_EQ(files->attributes(file).flags, tree::kImmutable);
  EXPECT_EQ(files->attributes(file).reserved_bytes, 100U);
}

TEST_F(AccountSalvage, ALostLimitComesFromAnEarlierCommitAndIsReported) {
  make_file("later", "12345", home);
  close();
  doom_pages(pages_of(kXattrs));
  start_failing();
  open();
  EXPECT_THROW(files->quotas(), store::StoreError);
  EXPECT_EQ(contents("/home/later"), "12345");
  files.reset();
  log.crash();

  EXPECT_THAT(salvage_and_open().report.losses,
              testing::Contains(Loss{"/home", LossKind::kAttributes}));
  EXPECT_EQ(files->quotas().at(0).limit_bytes, 1000U);
  EXPECT_EQ(files->quotas().at(0).used_bytes, 105U);
}

}  // namespace
}  // namespace regenfs::salvage
