// As much of HTTP/1.1 as the proxy and the tests need. It shares no code with the product's client.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "fs/member/descriptor.h"

namespace regenfs::test {

struct WireHead {
  std::string first_line;
  std::vector<std::pair<std::string, std::string>> headers;  // Names are in lower case.

  // Of the first line: "GET", "/bucket/key?query", "HTTP/1.1", or "HTTP/1.1", "200", "OK".
  std::string word(int index) const;
  // Empty if there is no such header.
  std::string get(std::string_view name) const;
  void set(const std::string& name, const std::string& value);
  void erase(std::string_view name);
  std::uint64_t content_length() const;
  bool chunked() const { return get("transfer-encoding") == "chunked"; }
  std::string text() const;
};

struct WireEnded : std::runtime_error {
  WireEnded() : std::runtime_error("the connection ended") {}
};

// One end of a connection. Its methods block, and throw WireEnded.
class Wire {
 public:
  explicit Wire(member::Descriptor socket);
  static Wire to_loopback(int port);

  int socket() const { return socket_.get(); }
  WireHead read_head();
  // At least one byte. The view lasts until the next read.
  std::string_view read_some(std::uint64_t at_most);
  // The whole body that follows `head`, which is changed to give its length.
  std::string read_body(WireHead& head);
  void write(std::string_view bytes);
  // Has the other end see a reset, and not an orderly end, when this is closed.
  void reset_on_close();

 private:
  std::string read_line();
  void append_to(std::string& text, std::uint64_t bytes);

  member::Descriptor socket_;
  std::vector<char> buffer_;
  std::string_view unread_;
};

// What lies between each <name> and </name>.
std::vector<std::string> xml_elements(std::string_view xml, const std::string& name);
std::string percent_encoded(std::string_view text, std::string_view also_kept = "");
std::string without_percent_codes(std::string text);

}  // namespace regenfs::test
