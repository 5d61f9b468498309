#include "fs/member/remote/protocol.h"

#include <gtest/gtest.h>

#include "fs/member/remote/ssh_process.h"
#include "fs/member/remote/wire.h"

namespace regenfs::member::remote {
namespace {

using namespace std::string_literals;
using Words = std::vector<std::string>;

Bytes bytes_of(const std::string& text) { return {text.begin(), text.end()}; }

std::string hex(ByteView bytes) {
  std::string text;
  for (const std::uint8_t byte : bytes) {
    text += {"0123456789abcdef"[byte / 16], "0123456789abcdef"[byte % 16]};
  }
  return text;
}

Bytes framed(const Message& message) {
  ByteWriter out;
  out.raw(message.header());
  out.raw(message.body);
  return out.bytes();
}

struct Collector final : Parser::Listener {
  void greeted(const Greeting& greeting) override { timeout = greeting.timeout_milliseconds; }
  std::size_t body_limit(Message::Type /*type*/, std::uint32_t /*id*/) override { return 100; }
  void received(Message message) override { messages.push_back(std::move(message)); }

  std::uint32_t timeout = 0;
  std::vector<Message> messages;
};

// Why a client refuses a stream; empty if it does not.
std::string refusal(std::initializer_list<Bytes> stream) {
  Collector collector;
  Parser parser(Side::kServer, collector);
  try {
    for (const Bytes& piece : stream) parser.feed(piece);
  } catch (const FormatError& error) {
    return error.what();
  }
  return "";
}

#define EXPECT_SAYS(text, words) EXPECT_NE((text).find(words), std::string::npos) << (text)

HelpRequest some_help() {
  return {.shard = 1,
          .slot = 2,
          .frames = {{4096, 3, 2, 5, 9}},
          .reads = {0, 1},
          .sends = 1,
          .coefficients = {7, 8}};
}

TEST(Wire, MessagesSurviveBeingCutAnywhere) {
  ByteWriter stream;
  stream.raw(Greeting{.timeout_milliseconds = 1500}.encode(Side::kServer));
  stream.raw(framed({Message::Type::kDone, 7, {1, 2, 3}}));
  stream.raw(framed({}));
  stream.raw(framed({Message::Type::kFailed, 8, {}}));
  const ByteView bytes = stream.bytes();
  for (std::size_t step = 1; step <= bytes.size(); ++step) {
    Collector collector;
    Parser parser(Side::kServer, collector);
    for (std::size_t at = 0; at < bytes.size(); at += step) {
      parser.feed(bytes.subspan(at, std::min(step, bytes.size() - at)));
    }
    EXPECT_EQ(collector.timeout, 1500U);
    ASSERT_EQ(collector.messages.size(), 2U) << step;
    EXPECT_EQ(collector.messages[0].body, (Bytes{1, 2, 3}));
    EXPECT_EQ(collector.messages[1].id, 8U);
  }
}

TEST(Wire, SidesAgreeIfTheyHaveAVersionInCommon) {
  EXPECT_EQ(refusal({Greeting{1, 9}.encode(Side::kServer)}), "");
  EXPECT_EQ(refusal({Greeting{1, 1}.encode(Side::kServer)}), "");
  EXPECT_EQ(refusal({Greeting{2, 9}.encode(Side::kServer)}), "");
  EXPECT_SAYS(refusal({Greeting{3, 9}.encode(Side::kServer)}), "protocol versions 3 to 9");
}

TEST(Wire, NoiseAndEchoesAreRefusedAtOnce) {
  EXPECT_SAYS(refusal({bytes_of("hi\n")}), "login scripts");
  EXPECT_SAYS(refusal({Greeting().encode(Side::kClient)}), "in place of regenfs's greeting");
}

TEST(Wire, AMessageOverItsLimitIsRefusedFromItsHeader) {
  const Bytes greeting = Greeting().encode(Side::kServer);
  EXPECT_EQ(refusal({greeting, framed({Message::Type::kDone, 1, Bytes(100)})}), "");
  EXPECT_SAYS(refusal({greeting, {2, 1, 0, 0, 0, 101, 0, 0, 0}}), "over its limit");
  EXPECT_SAYS(refusal({greeting, {0, 0, 0, 0, 0, 1, 0, 0, 0}}), "unexpected type");
  EXPECT_SAYS(refusal({greeting, framed({Message::Type::kRequest})}), "unexpected type");
}

TEST(Wire, TextFromTheOtherSideCannotDriveATerminal) {
  EXPECT_EQ(printable_line("a\r\nb\x1b[2J\xc2\x9b\xff caf\xc3\xa9\n"), "a b?[2J?? caf\xc3\xa9");
}

// Released programs speak these bytes.
TEST(Protocol, VersionOneKeepsItsBytes) {
  EXPECT_EQ(Greeting({1, 1, 30000}).encode(Side::kClient),
            bytes_of("\0regenfs client\n\1\0\1\0\x30\x75\0\0"s));
  EXPECT_EQ(hex(framed({Message::Type::kRequest, 5, {9}})),
            "01"
            "05000000"
            "01000000"
            "09");

  const Bytes data{0x2f};
  const std::string shard = "0100000000000000";
  const std::string offset = "0200000000000000";
  const Words expected{"012f",
                       "02",
                       "03",
                       "0401",
                       "05",
                       "06",
                       "07",
                       "08012f",
                       "0901",
                       "0a" + shard + offset + "03000000",
                       "0b" + shard,
                       "0c" + shard + offset + "2f",
                       "0d" + shard + offset,
                       "0e" + shard,
                       "0f",
                       "10" + shard +
                           "0400000000000000"
                           "0010000000000000"
                           "0020000000000000"
                           "ff",
                       "11" + shard +
                           "02"
                           "01000000"
                           "0010000000000000"
                           "030000000200000005000000"
                           "0900000000000000"
                           "020000000000000001000000"
                           "01000000"
                           "020000000708"};
  for (std::size_t i = 0; i < expected.size(); ++i) {
    const Bytes body =
        Request{static_cast<Operation>(i + 1), 1, 2, 3, true, data, {1, 4, 4096, 8192}, some_help()}
            .encode();
    EXPECT_EQ(hex(body), expected[i]);
    EXPECT_EQ(Request::decode(body).encode(), body);
  }

  EXPECT_EQ(hex(encode_error({MemberError::Kind::kGone, "A"})),
            "03"
            "0100000041");
  EXPECT_EQ(hex(encode_probe(
                {Probe::Contents::kMember, {Bytes{0, 7, 0, 0, 8}, {}}, "A", {1, 2, "B", true}})),
            "02"
            "020000000007"
            "02000000"
            "0100000008"
            "000000000000000000000000"
            "0100000041" +
                shard + offset +
                "0100000042"
                "01");
  EXPECT_EQ(hex(encode_shards({{1, 2}})), "01000000" + shard + offset);
  EXPECT_EQ(hex(encode_scan({.next = 1, .counts = {2}})), shard + offset + "00000000");
  Bytes symbols = data;
  append_help({{true, false}, {2}}, symbols);
  EXPECT_EQ(hex(symbols),
            "2f"
            "0100" +
                offset);
}

TEST(Protocol, VersionTwoKeepsItsBytes) {
  const Request rename{.operation = Operation::kRename,
                       .shard = temporary_shard(1, 3),
                       .new_name = slotted_shard(1, 3)};
  EXPECT_EQ(hex(rename.encode()), "120100000e000000800100000c00000080");
  EXPECT_EQ(Request::decode(rename.encode()).encode(), rename.encode());

  Request help{.operation = Operation::kHelp, .help = some_help()};
  EXPECT_FALSE(help.needs_pools());
  Bytes expected = help.encode();
  expected[0] = 19;
  help.help.unchecked = true;
  EXPECT_EQ(help.encode(), expected);
  EXPECT_TRUE(Request::decode(expected).help.unchecked);
}

TEST(Protocol, ALabelTravelsWithoutItsPadding) {
  Bytes padded(8192);
  padded.front() = padded.back() = 1;
  EXPECT_EQ(encode_label(padded).size(), 14U);
  for (const Bytes& label :
       {padded, Bytes{}, Bytes{1, 2}, Bytes{0, 1, 0, 0}, Bytes(kMaxLabelBytes)}) {
    EXPECT_TRUE(decode_label(encode_label(label)) == label);
  }
  EXPECT_THROW(decode_label(encode_label(Bytes(kMaxLabelBytes + 1))), FormatError);
}

TEST(Protocol, RequestsOutOfBoundsAreRefused) {
  HelpRequest past_alpha = some_help();
  past_alpha.reads = {0, 2};
  const Bytes relative = bytes_of("pool");
  const Bytes with_nul = bytes_of("/a\0b"s);
  for (const Bytes& body :
       {Bytes{}, Bytes{0}, Bytes{18}, Bytes{20}, Bytes{2, 0}, Bytes{4, 2},
        Request{.operation = Operation::kOpen, .data = relative}.encode(),
        Request{.operation = Operation::kOpen, .data = with_nul}.encode(),
        Request{.operation = Operation::kRead, .bytes = kMaxReadBytes + 1}.encode(),
        Request{.operation = Operation::kResize, .offset = kMaxShardBytes + 1}.encode(),
        Request{.operation = Operation::kScan, .scan = {.from = 1}}.encode(),
        Request{.operation = Operation::kScan, .scan = {.verify_slot = kMaxSlots}}.encode(),
        Request{.operation = Operation::kHelp, .help = past_alpha}.encode()}) {
    EXPECT_THROW(Request::decode(body), FormatError) << hex(body);
  }
}

TEST(Protocol, AScanMayReportOnlyWhatWasAskedFor) {
  const ScanRequest request{.shard = 3, .token = 4, .from = 4096, .to = 16384};
  const auto part = [](ShardId shard, std::uint64_t offset, std::uint64_t token) {
    return ScanReply::Part{{.position = {shard, offset},
                            .token = token,
                            .alpha = 1,
                            .symbol_bytes = 1,
                            .digests = {0}}};
  };
  const ScanReply good{{part(3, 4096, 4), part(3, 8192, 4)}, 12288};
  EXPECT_EQ(decode_scan(encode_scan(good), request).parts[1].header, good.parts[1].header);
  for (const ScanReply& reply :
       std::vector<ScanReply>{{{}, 4096},
                              {{}, 4097},
                              {{part(2, 4096, 4)}, 16384},
                              {{part(3, 4096, 5)}, 16384},
                              {{part(3, 0, 4)}, 16384},
                              {{part(3, 16384, 4)}, 20480},
                              {{part(3, 8192, 4)}, 8192},
                              {{part(3, 8192, 4), part(3, 4096, 4)}, 16384}}) {
    EXPECT_THROW(decode_scan(encode_scan(reply), request), FormatError);
  }
}

TEST(Protocol, HelpOfTheWrongLengthIsRefused) {
  const HelpRequest request = some_help();
  Bytes symbols(request.reply_bytes());
  EXPECT_NO_THROW(decode_help(Bytes(14), request, symbols));
  EXPECT_THROW(decode_help(Bytes(13), request, symbols), FormatError);
  EXPECT_THROW(decode_help(Bytes(15), request, symbols), FormatError);
}

TEST(SshCommand, HoldsTheHostAndTheProgramButNotThePath) {
  const auto location = config::MemberLocation::parse("ssh://me@box:2222/srv/$(pool)");
  EXPECT_EQ(ssh_command(location, {.rsh = {"tunnel", "-q"}}),
            (Words{"tunnel", "-q", "-p", "2222", "me@box", "regenfs", "serve"}));
  EXPECT_EQ(ssh_command(config::MemberLocation::parse("ssh://[::1]/pool"), {}),
            (Words{"ssh", "-T", "-a", "-x", "-o", "BatchMode=yes", "-o", "ClearAllForwardings=yes",
                   "-o", "ControlMaster=no", "-o", "RemoteCommand=none", "-o",
                   "PermitLocalCommand=no", "::1", "regenfs", "serve"}));
}

TEST(SshCommand, TheRemotePathStaysOneWordForTheFarShell) {
  const auto word = [](const std::string& path) {
    return ssh_command({.host = "box"}, {.rsh = {"rsh"}, .remote_path = path})[2];
  };
  EXPECT_EQ(word("/opt/regenfs-1.0/regenfs"), "/opt/regenfs-1.0/regenfs");
  EXPECT_EQ(word("~/my bin/regenfs"), "~/'my bin/regenfs'");
  EXPECT_EQ(word("it's;$x"), "'it'\\''s;$x'");
  EXPECT_EQ(word("-v"), "'-v'");
}

}  // namespace
}  // namespace regenfs::member::remote
