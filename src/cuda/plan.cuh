/* Which kernel a pass uses, the shape of its launches, and the memory that its teams need. */
#ifndef GRAPHGP_PLAN_CUH
#define GRAPHGP_PLAN_CUH

#include "cuda/step.cuh"

namespace graphgp {

bool suits_registers(const gp_graph *graph, const gp_model *model, const gp_pass *pass, bool noisy);

struct step_plan {
  bool in_registers;
  int curve_kind;     /* of the first component */
  int64_t point_work; /* in multiply-adds */

  int64_t teams = 0; /* the most in one launch */
  int team_size = 1, block_teams = 1;
  int64_t sum_count = 0, bin_count = 0;
  workspace_layout layout = {};
  int64_t shared_table_bytes = 0;
  bool overflows = false; /* whether the workspaces are in global memory */

  step_plan(const gp_graph *graph, const gp_model *model, const gp_pass *pass, bool noisy);

  /* Of global memory. */
  int64_t team_bytes() const;
  void launch_slots(const step_job &job, int64_t begin, int64_t end) const;

private:
  void shape_blocks(const gp_graph *graph, const gp_model *model);
  int64_t shared_bytes(int64_t teams_in_block) const;
};

} // namespace graphgp

#endif
