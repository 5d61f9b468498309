// Puts rows back into rebuilt B-trees: the loose ones, and those that a table or its index has lost
// and the other still holds. Afterwards each index agrees with its table.
#pragma once

#include "fs/salvage/pages/page_survey.h"
#include "fs/tree/database.h"

namespace regenfs::salvage {

// Takes a file from rebuild_pages(), and gives it its schema. No connection may be open on it.
void refill_rows(store::Log& log, PageSurvey& survey, tree::PageFile& file,
                 const SalvageProgressHandler& progress);

// Inserts a row, unless its key is taken. `btree` may be an index only within refill_rows().
void insert_row(tree::Database& database, Btree btree, const StoredRow& row);

}  // namespace regenfs::salvage
