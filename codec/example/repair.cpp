// Encodes some data, loses a node, and regenerates it.
#include <regenfs/codec.h>

#include <iostream>

int main() {
  using namespace regenfs::codec;
  const auto code = Code::create(Spec::parse("layered:n=9,k=7,d=8,r=3"));
  const int alpha = code->alpha(), lost = 4, bytes = 4096, stored = code->n() * alpha;
  std::vector symbols(stored, std::vector<std::uint8_t>(bytes));
  const auto run = [&](const Plan& plan, const std::vector<int>& input_ids) {
    std::vector<std::uint8_t*> in, out;
    for (const int id : input_ids) in.push_back(symbols[id].data());
    for (const int id : plan.outputs()) out.push_back(symbols[id].data());
    plan.run(in, out, bytes);
  };
  for (const int id : code->data_ids()) symbols[id].assign(bytes, id + 1);
  run(*code->encode_plan(), code->data_ids());
  const auto original = symbols;
  for (int index = 0; index < alpha; ++index) symbols[lost * alpha + index].assign(bytes, 0);

  const auto repair = code->repair_plan(lost, ~NodeSet{0});
  std::vector<int> sent;  // This code's helpers send just what they read.
  for (const HelperStep& helper : repair->helpers) {
    for (const int index : helper.reads) sent.push_back(helper.node * alpha + index);
  }
  run(*repair->newcomer, sent);
  std::cout << "rebuilt " << alpha << " symbols from " << sent.size() << '\n';
  return symbols == original ? 0 : 1;
}
