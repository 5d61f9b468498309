#include "tests/bucket/rig/http_wire.h"

#include <fmt/format.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <cctype>
#include <cerrno>
#include <cstdlib>
#include <sstream>

namespace regenfs::test {

std::string WireHead::word(int index) const {
  std::istringstream words(first_line);
  std::string found;
  for (int at = 0; at <= index; ++at) words >> found;
  return found;
}

std::string WireHead::get(std::string_view name) const {
  for (const auto& [key, value] : headers) {
    if (key == name) return value;
  }
  return {};
}

void WireHead::set(const std::string& name, const std::string& value) {
  erase(name);
  headers.emplace_back(name, value);
}

void WireHead::erase(std::string_view name) {
  std::erase_if(headers, [&](const auto& header) { return header.first == name; });
}

std::uint64_t WireHead::content_length() const {
  return std::strtoull(get("content-length").c_str(), nullptr, 10);
}

std::string WireHead::text() const {
  std::string all = first_line + "\r\n";
  for (const auto& [name, value] : headers) all += fmt::format("{}: {}\r\n", name, value);
  return all + "\r\n";
}

Wire::Wire(member::Descriptor socket) : socket_(std::move(socket)), buffer_(256 << 10) {
  const int on = 1;
  setsockopt(socket_.get(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
}

Wire Wire::to_loopback(int port) {
  member::Descriptor made(::socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  const sockaddr_in address{
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  if (connect(made.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    throw WireEnded();
  }
  return Wire(std::move(made));
}

std::string_view Wire::read_some(std::uint64_t at_most) {
  while (unread_.empty()) {
    const ssize_t got = recv(socket_.get(), buffer_.data(), buffer_.size(), 0);
    if (got < 0 && errno == EINTR) continue;
    if (got <= 0) throw WireEnded();
    unread_ = {buffer_.data(), static_cast<std::size_t>(got)};
  }
  const std::string_view taken = unread_.substr(0, at_most);
  unread_.remove_prefix(taken.size());
  return taken;
}

std::string Wire::read_line() {
  std::string line;
  while (!line.ends_with("\r\n")) line += read_some(1);
  line.resize(line.size() - 2);
  return line;
}

WireHead Wire::read_head() {
  WireHead head{read_line()};
  for (std::string line = read_line(); !line.empty(); line = read_line()) {
    std::string name = line.substr(0, line.find(':'));
    for (char& letter : name) letter = static_cast<char>(std::tolower(letter));
    const std::size_t start = line.find_first_not_of(": ", name.size());
    head.headers.emplace_back(name, line.substr(std::min(start, line.size())));
  }
  return head;
}

void Wire::append_to(std::string& text, std::uint64_t bytes) {
  const std::size_t end = text.size() + bytes;
  while (text.size() < end) text += read_some(end - text.size());
}

std::string Wire::read_body(WireHead& head) {
  std::string body;
  if (!head.chunked()) {
    append_to(body, head.content_length());
    return body;
  }
  while (const std::uint64_t bytes = std::strtoull(read_line().c_str(), nullptr, 16)) {
    append_to(body, bytes);
    read_line();
  }
  while (!read_line().empty()) continue;
  head.erase("transfer-encoding");
  head.set("content-length", std::to_string(body.size()));
  return body;
}

void Wire::write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t sent = send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
    if (sent < 0 && errno == EINTR) continue;
    if (sent < 0) throw WireEnded();
    bytes.remove_prefix(sent);
  }
}

void Wire::reset_on_close() {
  const linger at_once{.l_onoff = 1, .l_linger = 0};
  setsockopt(socket_.get(), SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
}

std::vector<std::string> xml_elements(std::string_view xml, const std::string& name) {
  const std::string opening = "<" + name + ">";
  std::vector<std::string> found;
  for (std::size_t at = xml.find(opening); at != xml.npos; at = xml.find(opening, at)) {
    at += opening.size();
    found.emplace_back(xml.substr(at, xml.find("</" + name + ">", at) - at));
  }
  return found;
}

std::string percent_encoded(std::string_view text, std::string_view also_kept) {
  std::string encoded;
  for (const char letter : text) {
    const auto byte = static_cast<unsigned char>(letter);
    if (std::isalnum(byte) != 0 || std::string_view("-._~").find(letter) != text.npos ||
        also_kept.find(letter) != text.npos) {
      encoded += letter;
    } else {
      encoded += fmt::format("%{:02X}", byte);
    }
  }
  return encoded;
}

std::string without_percent_codes(std::string text) {
  for (std::size_t at = text.find('%'); at != text.npos; at = text.find('%', at + 1)) {
    text.replace(at, 3, 1, static_cast<char>(std::stoi(text.substr(at + 1, 2), nullptr, 16)));
  }
  return text;
}

}  // namespace regenfs::test
