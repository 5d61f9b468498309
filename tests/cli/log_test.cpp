// The repair log's file, and the formats of `regenfs log`.
#include <algorithm>
#include <fstream>

#include "fs/repair/repair_log.h"
#include "fs/repair/target.h"
#include "tests/support/mount_fixture.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;
using repair::Record;

constexpr std::uint64_t kMiB = 1 << 20;

// Member 3 of nine, rebuilt from the other eight.
Record regenerated(const std::string& path = "/mnt/disk3/pool") {
  Record record{.time = 1'700'000'000, .seconds = 1.5, .member = 3, .path = path};
  record.result = repair::Result::kOk;
  record.total = {"layered:n=9,k=7,d=8,r=3", 25, 100 * kMiB, 200 * kMiB, 208 * kMiB, 700 * kMiB};
  record.per_code = {record.total};
  for (const int helper : {1, 2, 4, 5, 6, 7, 8, 9}) {
    record.helpers.push_back({helper, 25, 25 * kMiB, 26 * kMiB});
  }
  return record;
}

std::size_t count(const std::string& text, const std::string& part) {
  std::size_t found = 0;
  for (auto at = text.find(part); at != std::string::npos; at = text.find(part, at + 1)) ++found;
  return found;
}

struct LogContents {
  std::vector<repair::LogEntry> entries;
  std::vector<std::size_t> skipped_lines;
};

LogContents read_log(const fs::path& path) {
  LogContents log;
  repair::visit_log(path, {[&](repair::LogEntry entry) { log.entries.push_back(std::move(entry)); },
                           [&](std::uint64_t line) { log.skipped_lines.push_back(line); }});
  return log;
}

// The cell of a CSV's first row in the column `name`. Cells may be in quotes.
std::string csv_cell(const std::string& csv, const std::string& name) {
  std::vector<std::vector<std::string>> rows{{""}};
  bool quoted = false;
  for (const char byte : csv) {
    if (byte == '"') {
      quoted = !quoted;
    } else if (byte == '\n') {
      rows.push_back({""});
    } else if (byte == ',' && !quoted) {
      rows.back().emplace_back();
    } else if (byte != '\r') {
      rows.back().back() += byte;
    }
  }
  EXPECT_EQ(rows.at(0).size(), rows.at(1).size());
  return rows.at(1).at(std::ranges::find(rows[0], name) - rows[0].begin());
}

class Log : public MountFixture {
 protected:
  Log() { write_file(config(), "members: [a, b, c]\n"); }

  fs::path file() const { return folder() / "pool.repair.jsonl"; }
  void add(const std::vector<Record>& records) const { repair::LogWriter(file()).finish(records); }
};

TEST_F(Log, ALineHasTheDocumentedFieldsAndReadsBack) {
  Record record = regenerated();
  record.helpers.resize(1);
  record.per_code.clear();
  EXPECT_EQ(repair::to_json(record),
            R"({"time":"2023-11-14T22:13:20Z","seconds":1.5,"member":3,"path":"/mnt/disk3/pool",)"
            R"("code":"layered:n=9,k=7,d=8,r=3","result":"ok","method":"regenerate","frames":25,)"
            R"("rebuilt_bytes":104857600,"transferred_bytes":209715200,)"
            R"("disk_read_bytes":218103808,"full_decode_bytes":734003200,"lost_frames":0,)"
            R"("helpers":[{"member":1,"symbols":25,"transferred_bytes":26214400,)"
            R"("disk_read_bytes":27262976,"damaged_frames":0,"requests":0}],"codes":[]})");
  Record failed = regenerated();
  failed.result = repair::Result::kFailed;
  failed.error = "no room";
  failed.method = repair::Method::kMixed;
  failed.reason = "member 2 is missing";
  add({record, failed});
  const LogContents log = read_log(file());
  ASSERT_EQ(log.entries.size(), 2);
  EXPECT_EQ(repair::to_json(log.entries[0].record), repair::to_json(record));
  EXPECT_EQ(repair::to_json(log.entries[1].record), repair::to_json(failed));
}

TEST_F(Log, TornAndForeignLinesHideNothingElse) {
  const std::string line = repair::to_json(regenerated());
  write_file(file(), line + "\r\n[1]\n{\"time\":5}\n" + std::string(100'000, '[') + "\n\xff\n" +
                         line.substr(0, 70));
  add({regenerated()});
  EXPECT_EQ(read_log(file()).skipped_lines, (std::vector<std::size_t>{2, 3, 4, 5, 6}));
  const Outcome shown = command("log", {"--json"});
  EXPECT_TRUE(exits(shown, 0, "pool.repair.jsonl:2: left out 5 lines"));
  EXPECT_EQ(shown.out, line + "\n" + line + "\n");
}

TEST_F(Log, AWriterThatNeverFinishesOwesItsLastFiguresOnce) {
  add({regenerated()});
  Record cut_short = regenerated("/a/long/path/at/first");
  cut_short.result = repair::Result::kInterrupted;
  {
    repair::LogWriter killed(file());
    killed.update(std::vector{cut_short, cut_short});
    cut_short.path = "/short";
    killed.update(std::vector{cut_short});
    EXPECT_EQ(read_log(file()).entries.size(), 1) << "it is still running";
  }
  EXPECT_EQ(read_log(file()).entries.at(1).record.path, "/short");
  { const repair::LogWriter killed_at_once(file()); }
  EXPECT_EQ(read_log(file()).entries.size(), 2);
  add({regenerated()});
  EXPECT_EQ(count(read_file(file()), "\n"), 3);
  EXPECT_EQ(count(read_file(file()), "interrupted"), 1);
  EXPECT_FALSE(fs::exists(file() += ".running"));
}

TEST_F(Log, ARepairGoesOnWithoutALogThatCanBeWritten) {
  fs::remove(config());
  init(3);
  write_file(config(), read_file(config()) + "repair_log: absent/log\n");
  fs::remove_all(member(2));
  EXPECT_TRUE(exits(command("repair"), 0, "cannot write the repair log"));
  EXPECT_TRUE(exits(command("status"), 0));
}

TEST_F(Log, SaysThatSmallFramesCostMoreWhereTheyMattered) {
  Record few = regenerated();
  few.small_frames = 100;
  few.small_frame_bytes = kMiB;
  Record many = regenerated();
  many.small_frames = 1500;
  many.small_frame_bytes = 12 * kMiB;
  add({few, many});
  const std::string page = folder() / "log.html";
  EXPECT_TRUE(exits(command("log", {"--html", page}), 0));
  for (const std::string& text : {command("log").out, read_file(page)}) {
    EXPECT_EQ(count(text, "Small frames cost more"), 1) << text;
    EXPECT_EQ(count(text, "12% of it lay in 1500 small frames"), 1);
  }
  EXPECT_EQ(count(command("log", {"--json"}).out, R"("small_frame_bytes":12582912)"), 1);
}

TEST_F(Log, TextShowsEachHelperAndTheSaving) {
  EXPECT_TRUE(exits(command("log"), 0, "No repair"));
  Record computed = regenerated();
  computed.total.disk_read_bytes = 800 * kMiB;
  computed.helpers[1].damaged_frames = 2;
  add({regenerated(), computed});
  const std::string text = command("log").out;
  EXPECT_EQ(count(text, "25  25.0 MiB        26.0 MiB"), 16) << text;
  EXPECT_EQ(count(text, "(2.00 bytes per byte): 71% less than the 700 MiB"), 2);
  EXPECT_EQ(count(text, "damaged in 2 frames"), 1);
  EXPECT_EQ(count(text, "the saving is on the link"), 1);
}

TEST_F(Log, EveryFormatShowsTheTargetsOfASpread) {
  Record spread = regenerated();
  spread.targets = {{2, 74 * kMiB}, {10, 26 * kMiB}};
  add({spread, regenerated()});
  const std::string line = repair::to_json(spread);
  EXPECT_EQ(count(line, R"("targets":[{"member":2,"rebuilt_bytes":77594624},{"member":10,)"), 1);
  EXPECT_EQ(repair::to_json(read_log(file()).entries.at(0).record), line);

  const std::string text = command("log").out;
  EXPECT_EQ(count(text, "2       25  25.0 MiB        26.0 MiB  74.0 MiB\n"), 1) << text;
  EXPECT_EQ(count(text, "10        0       0 B             0 B  26.0 MiB\n"), 1);
  EXPECT_EQ(count(text, "onto 2 members. The busiest, member 2, read and wrote 2.92 times"), 1);

  const std::string csv = command("log", {"--csv"}).out;
  EXPECT_EQ(count(csv, "_9_disk_read_bytes,target_2_rebuilt_bytes,target_10_rebuilt_bytes,f"), 1);
  EXPECT_EQ(count(csv, ",27262976,77594624,27262976,25,200,"), 1) << csv;
  EXPECT_EQ(count(csv, ",27262976,,,25,200,"), 1);

  ASSERT_TRUE(exits(command("log", {"--html", "page.html"}), 0));
  const std::string page = read_file(folder() / "page.html");
  EXPECT_EQ(count(page, "<th>Member 10</th>"), 1);
  EXPECT_EQ(count(page, R"(class="stack")"), 9);
  EXPECT_EQ(count(page, R"(class="bar written" style="width:74.0%")"), 1);
}

TEST_F(Log, CsvHoldsNoFormulaAndBreaksNoRow) {
  Record record = regenerated("=cmd|' /c calc'!A1,\"x\"\n\xff");
  record.helpers = {{2, 1, 10, 20}};
  Record other = regenerated("/plain");
  other.error = " @SUM(A1)";
  other.helpers = {{5, 1, 30, 40}};
  add({record, other});
  const std::string figures = ",104857600,209715200,218103808,734003200";
  EXPECT_EQ(command("log", {"--csv"}).out,
            "time,seconds,member,path,code,result,method,reason,error,rebuilt_bytes,"
            "transferred_bytes,disk_read_bytes,full_decode_bytes,helper_2_transferred_bytes,"
            "helper_2_disk_read_bytes,helper_5_transferred_bytes,helper_5_disk_read_bytes,"
            "frames,symbols,shared_with,shared_bytes,n,k,d,alpha,beta,data_symbols,"
            "helper_2_symbols,helper_5_symbols\r\n"
            R"(2023-11-14T22:13:20Z,1.500,3,"'=cmd|' /c calc'!A1,""x""\x0a\xff",)"
            R"("layered:n=9,k=7,d=8,r=3",ok,regenerate,,)" +
                figures +
                ",10,20,,,25,1,,0,9,7,8,4,1,23,1,\r\n"
                R"(2023-11-14T22:13:20Z,1.500,3,"/plain","layered:n=9,k=7,d=8,r=3",ok,regenerate,,)"
                R"x("' @SUM(A1)")x" +
                figures + ",,,30,40,25,1,,0,9,7,8,4,1,23,,1\r\n");
  add({regenerated("/caf\xc3\xa9")});
  EXPECT_TRUE(command("log", {"--csv"}).out.starts_with("\xef\xbb\xbftime,"));
}

TEST_F(Log, MembersRebuiltTogetherShareTheSymbolsAsTheyShareTheBytes) {
  fs::remove(config());
  init(9, {"--code", "reed-solomon:k=7"});
  fs::remove_all(member(2));
  fs::remove_all(member(5));
  ASSERT_TRUE(exits(command("repair"), 0, "share of traffic that also rebuilt member 5"));
  const LogContents log = read_log(file());
  ASSERT_EQ(log.entries.size(), 2U);
  std::vector<double> symbols;
  for (const auto& [record, line] : log.entries) {
    symbols.push_back(0);
    for (const repair::HelperTraffic& helper : record.helpers) symbols.back() += helper.symbols;
    EXPECT_EQ(record.shared_with, std::set{record.member == 2 ? 5 : 2});
    EXPECT_GT(record.shared_bytes, 0U);
    EXPECT_LE(record.shared_bytes, record.total.transferred_bytes);
  }
  EXPECT_EQ(symbols[0] + symbols[1], 7.0 * log.entries[0].record.total.frames);
  EXPECT_NEAR(symbols[0], symbols[1], 1);
  EXPECT_EQ(csv_cell(command("log", {"--csv"}).out, "shared_with"), "5");
  ASSERT_TRUE(exits(command("log", {"--html", "page.html"}), 0));
  EXPECT_EQ(count(read_file(folder() / "page.html"), "also rebuilt member 2"), 1U);
}

TEST(SharedTraffic, OddSymbolsGoRoundTheTargets) {
  for (std::size_t sharers = 2; sharers <= 5; ++sharers) {
    std::vector<repair::Target> targets(sharers);
    std::vector<repair::Target*> list;
    list.reserve(sharers);
    for (repair::Target& target : targets) list.push_back(&target);
    for (int frame = 0; frame < 61; ++frame) {
      for (int helper = 1; helper <= 6; ++helper) share_traffic(list, "code", {helper, 1, 4096});
    }
    for (std::size_t helper = 0; helper < 6; ++helper) {
      std::uint64_t sum = 0;
      for (const repair::Target& target : targets) {
        sum += target.record.helpers.at(helper).symbols;
        EXPECT_NEAR(target.record.helpers[helper].symbols, 61.0 / sharers, 0.99) << sharers;
      }
      EXPECT_EQ(sum, 61U);
    }
  }
}

TEST_F(Log, EveryFormatShowsWhatARepairCost) {
  add({regenerated()});
  const auto priced = [&](Words flags) {
    flags.insert(flags.end(), {"--egress-price", "0.09"});
    return command("log", flags).out;
  };
  // 200 MiB and 700 MiB are 0.2097 and 0.7340 GB.
  const std::string sentence = "At 0.09 per GB the traffic cost 0.0189, against 0.0661 for a whole";
  EXPECT_EQ(count(priced({}), sentence), 1U);
  priced({"--html", "page.html"});
  EXPECT_EQ(count(read_file(folder() / "page.html"), sentence), 2U);
  EXPECT_TRUE(priced({"--json"})
                  .ends_with(R"(],"egress_cost":0.018874368,"full_decode_egress_cost":0.066060288})"
                             "\n"));
  EXPECT_EQ(csv_cell(priced({"--csv"}), "egress_cost"), "0.018874368");
  EXPECT_EQ(csv_cell(priced({"--csv"}), "full_decode_egress_cost"), "0.066060288");
  for (const char* wrong : {"cheap", "-1", "nan", "inf", "0,09", "1e300"}) {
    EXPECT_TRUE(exits(command("log", {std::string("--egress-price=") + wrong}), 2, "not a price"));
  }
}

TEST_F(Log, ALongLogIsSummarisedByCode) {
  Record first = regenerated();
  first.helpers.clear();
  Record later = first;
  later.result = repair::Result::kFailed;
  later.total.code = later.per_code[0].code = "clay:n=9,k=7,d=8";
  later.total.transferred_bytes = later.per_code[0].transferred_bytes = 400 * kMiB;
  add(std::vector(400, first));
  add(std::vector(200, later));

  const std::string text = command("log").out;
  EXPECT_EQ(count(text, "method: regenerate"), 100U);
  EXPECT_EQ(count(text, "All 600 repairs: Rebuilt 58.6 GiB by moving 156 GiB"), 1U) << text;
  EXPECT_EQ(count(text, "200 repairs with clay:n=9,k=7,d=8: Rebuilt 19.5 GiB by moving 78.1"), 1U);
  EXPECT_EQ(count(text, "200 that failed"), 1U);
  EXPECT_EQ(count(command("log", {"--all"}).out, "method: regenerate"), 600U);
  EXPECT_EQ(count(command("log", {"--csv"}).out, "\r\n"), 601U);

  ASSERT_TRUE(exits(command("log", {"--html", "page.html"}), 0));
  const std::string page = read_file(folder() / "page.html");
  EXPECT_EQ(count(page, "<section"), 100U);
  EXPECT_EQ(count(page, "the newest 100 of 600"), 1U);
  EXPECT_EQ(count(page, "mean of up to 8"), 1U);
  EXPECT_EQ(count(page, ": 2.00 per byte</title>"), 50U);
  EXPECT_EQ(count(page, ": 4.00 per byte</title>"), 25U);
}

TEST_F(Log, AnEndlessLineIsSkippedAndLinesMaySpanReads) {
  const Record long_one = regenerated(std::string(300'000, 'p'));
  add({long_one});
  std::ofstream(file(), std::ios::app)
      << repair::to_json(long_one) << std::string(3 * kMiB, ' ') << "x\n";
  add({long_one});
  const LogContents log = read_log(file());
  ASSERT_EQ(log.entries.size(), 2U);
  EXPECT_EQ(log.entries[1].record.path, long_one.path);
  EXPECT_EQ(log.skipped_lines, std::vector<std::size_t>{2});
}

TEST_F(Log, ABrowserShowsThePageWithOddTextAsText) {
  Record odd = regenerated("/<script>document.title='x'</script>\"&\xff");
  odd.method = repair::Method::kDecode;
  odd.reason = "<img src=x>";
  odd.total.code = odd.per_code[0].code = "</p><b>future";
  add({regenerated(), odd});
  ASSERT_TRUE(exits(command("log", {"--html", "page.html"}), 0));

  const Outcome browser = run(
      {"chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run",
       "--disable-background-networking", "--disable-component-update",
       "--host-resolver-rules=MAP * ~NOTFOUND",
       "--user-data-dir=" + (folder() / "profile").string(), "--dump-dom",
       "file://" + (folder() / "page.html").string()},
      {.environment = {"HOME=" + folder().string(),
                       "DBUS_SESSION_BUS_ADDRESS=disabled:", "DBUS_SYSTEM_BUS_ADDRESS=disabled:"}});
  ASSERT_TRUE(exits(browser, 0, "<title>regenfs repair bandwidth</title>"));
  const std::string& page = browser.out;
  EXPECT_EQ(count(page, R"(/&lt;script&gt;document.title='x'&lt;/script&gt;"&amp;\xff)"), 1)
      << page;
  EXPECT_EQ(count(page, "<script") + count(page, "<img") + count(page, "<b>future"), 0);
  EXPECT_EQ(count(page, "<section"), 2);
  EXPECT_EQ(count(page, "<th>Member 9</th>"), 2);
  // Only the known code has a bound: 200 MiB, beside the 700 of a whole decode.
  EXPECT_EQ(count(page, R"(class="bar bound" style="width:28.6%")"), 1);
  EXPECT_EQ(count(page, "bar bound"), 1);
}

}  // namespace
}  // namespace regenfs::test
