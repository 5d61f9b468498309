// Feeds bytes to all that reads what the other end of a connection sent. The first byte of an
// input chooses the reader and how the stream is cut into pieces.
#include <cstdlib>

#include "fs/member/remote/protocol.h"
#include "fs/member/remote/wire.h"
#include "tests/fuzz/sample_volume.h"

namespace regenfs::member::remote {
namespace {

void require(bool condition) {
  if (!condition) std::abort();
}

void read_request(ByteView body) {
  const Request request = Request::decode(body);
  require(std::ranges::equal(request.encode(), body));
  require(request.reply_limit() <= kMaxFrameBytes + kMaxRequestBytes);
}

void read_scan(ByteView body) {
  const ScanRequest request{.from = kPageBytes, .to = kMaxShardBytes};
  const ScanReply reply = decode_scan(body, request);
  require(reply.next > request.from);
  for (const ScanReply::Part& part : reply.parts) require(part.header.shape().valid());
}

void read_help(ByteView body) {
  const HelpRequest request{
      .frames = {{0, 3, 2, 5}, {kPageBytes, 3, 2, 7}}, .reads = {1}, .sends = 1};
  Bytes symbols(request.reply_bytes());
  require(decode_help(body, request, symbols).intact.size() == request.frames.size());
}

void read_error(ByteView body) {
  const std::string text = decode_error(body).what();
  require(std::ranges::none_of(text, [](unsigned char letter) { return letter < ' '; }));
}

class Reader final : public Parser::Listener {
 public:
  void greeted(const Greeting& /*greeting*/) override {}
  std::size_t body_limit(Message::Type /*type*/, std::uint32_t /*id*/) override { return kLimit; }

  void received(Message message) override {
    require(message.body.size() <= kLimit);
    if (message.type == Message::Type::kRequest) return read_request(message.body);
    if (message.type == Message::Type::kFailed) return read_error(message.body);
    switch (message.id % 6) {
      case 0:
        return read_scan(message.body);
      case 1:
        return read_help(message.body);
      case 2:
        return require(decode_shards(message.body).size() <= message.body.size());
      case 3:
        return require(decode_probe(message.body).identity.size() <= kMaxTextBytes);
      case 4:
        return require(decode_capacity(message.body).free_bytes <= UINT64_MAX / kMaxSlots);
      default:
        return require(encode_flag(decode_flag(message.body)) == message.body);
    }
  }

 private:
  static constexpr std::size_t kLimit = 1 << 16;
};

void fuzz_message(std::uint8_t mode, ByteView bytes) {
  const Side sender = (mode & 1) != 0 ? Side::kClient : Side::kServer;
  Reader reader;
  if ((mode & 2) != 0) {
    const auto type = sender == Side::kClient ? Message::Type::kRequest : Message::Type::kDone;
    bytes = bytes.first(std::min(bytes.size(), reader.body_limit(type, 0)));
    return reader.received({type, mode / 4U, {bytes.begin(), bytes.end()}});
  }
  Parser parser(sender, reader);
  if ((mode & 4) != 0) parser.feed(Greeting().encode(sender));
  for (const std::size_t step = 1 + mode / 8; !bytes.empty();) {
    const ByteView piece = bytes.first(std::min(step, bytes.size()));
    parser.feed(piece);
    bytes = bytes.subspan(piece.size());
  }
}

// A valid input for each reader: the first byte, and a body.
std::vector<Bytes> make_sample_inputs() {
  std::vector<Bytes> inputs;
  const auto add = [&](int mode, Bytes body) {
    body.insert(body.begin(), static_cast<std::uint8_t>(mode));
    inputs.push_back(std::move(body));
  };
  const HelpRequest help{
      .frames = {{0, 3, 2, 5}}, .reads = {0, 1}, .sends = 1, .coefficients = {7, 8}};
  const ScanRequest scan{.from = kPageBytes, .to = kMaxShardBytes};
  for (auto operation = Operation::kOpen; operation <= Operation::kUncheckedHelp;
       operation = static_cast<Operation>(static_cast<int>(operation) + 1)) {
    add(3, Request{.operation = operation, .scan = scan, .help = help}.encode());
  }
  const auto add_reply = [&](int id, Bytes body) { add(2 + 4 * id, std::move(body)); };
  ScanReply scanned;
  scanned.next = kMaxShardBytes;
  add_reply(0, encode_scan(scanned));
  add_reply(2, encode_shards({{1, kPageBytes}}));
  add_reply(3, encode_probe({}));
  add_reply(4, encode_capacity({}));
  add_reply(5, encode_flag(true));

  const Message failure{Message::Type::kFailed, 1, encode_error({MemberError::Kind::kIo, "why"})};
  ByteWriter stream;
  stream.raw(Greeting().encode(Side::kServer));
  stream.raw(failure.header());
  stream.raw(failure.body);
  add(0, stream.bytes());
  return inputs;
}

}  // namespace
}  // namespace regenfs::member::remote

// NOLINTBEGIN(readability-identifier-naming): libFuzzer's names.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    if (size > 0) regenfs::member::remote::fuzz_message(data[0], {data + 1, size - 1});
  } catch (const regenfs::FormatError&) {
    // This is how bad input is refused.
  }
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t max_size, unsigned seed) {
  static const auto kSamples = regenfs::member::remote::make_sample_inputs();
  return regenfs::fuzz::mutate({data, max_size}, size, seed, kSamples[seed / 8 % kSamples.size()]);
}
// NOLINTEND(readability-identifier-naming)
