// Two distributions, computed so that large counts do not overflow.
#pragma once

namespace regenfs::cli {

// That `overlap` of `drawn` things, drawn at random from `all`, are among `marked` given ones.
double chance_of_overlap(int all, int marked, int drawn, int overlap);
// That just `hits` of `tries` succeed, if each does so with the chance `each`.
double chance_of_hits(int tries, double each, int hits);

}  // namespace regenfs::cli
