// Makes well-formed B-trees out of the remains of damaged ones.
//
// Whole leaves and sound B-trees stay where they are in the log. Only the branches of a damaged
// B-tree, the pointer map and the free list are written anew. So the room and the memory that a
// salvage needs grow with the damage and not with the volume, and a full volume has enough.
#pragma once

#include "fs/salvage/pages/page_survey.h"
#include "fs/tree/page_file.h"

namespace regenfs::salvage {

// Fills `file`, which must be empty, with all pages but the schema, of which it writes only the
// three fields that count pages. Rows that found no place are added to the survey's `loose_rows`.
void rebuild_pages(CommitPages& pages, PageSurvey& survey, tree::PageFile& file);

}  // namespace regenfs::salvage
