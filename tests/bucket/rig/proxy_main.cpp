// Prints its endpoint. Then, for each line on standard input, prints what has passed since the line
// before: requests, bytes up, bytes down, GETs of objects, and faults. A line that holds a number
// also makes that the delay.
#include <cstdlib>
#include <iostream>
#include <string>

#include "tests/bucket/rig/s3_proxy.h"

int main(int count, char** words) {
  using namespace regenfs::test;
  if (count != 3 && count != 5) {
    std::cerr << "usage: regenfs_s3_proxy SERVER_PORT DELAY_MILLISECONDS [FAULT_PERCENT SEED]\n";
    return 2;
  }
  const auto variable = [](const char* name) { return getenv(name) ? getenv(name) : ""; };
  S3Proxy proxy(std::atoi(words[1]),
                {variable("AWS_ACCESS_KEY_ID"), variable("AWS_SECRET_ACCESS_KEY")});
  proxy.set_delay(std::chrono::milliseconds(std::atoi(words[2])));
  if (count == 5) proxy.inject(std::atof(words[3]) / 100, std::atoll(words[4]));
  std::cout << proxy.endpoint() << std::endl;
  for (std::string line; std::getline(std::cin, line);) {
    const ProxyTotals all = proxy.totals();
    const ProxyTotals gets = proxy.totals(&ProxiedRequest::gets_object);
    proxy.forget_requests();
    if (!line.empty()) proxy.set_delay(std::chrono::milliseconds(std::atoi(line.c_str())));
    std::cout << all.requests << ' ' << all.up_bytes << ' ' << all.down_bytes << ' '
              << gets.requests << ' ' << all.faults << std::endl;
  }
}
