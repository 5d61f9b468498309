// Prints the port that it listens on. Then, for each line on standard input, prints the bytes
// relayed so far.
#include <cstdlib>
#include <iostream>
#include <string>

#include "tests/remote/relay/relay.h"

int main(int count, char** words) {
  if (count != 4) {
    std::cerr << "usage: regenfs_relay TARGET_PORT MBIT_PER_SECOND ROUND_TRIP_MILLISECONDS\n";
    return 2;
  }
  const regenfs::test::Relay relay(
      std::atoi(words[1]),
      {std::atof(words[2]) * 1e6, std::chrono::milliseconds(std::atoi(words[3]))});
  std::cout << relay.port() << std::endl;
  for (std::string line; std::getline(std::cin, line);) {
    std::cout << relay.relayed_bytes() << std::endl;
  }
}
