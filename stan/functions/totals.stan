// The true counts of the aggregates: their members' sum, plus any controlled figures among them.
// Differences of one running sum cost time linear in the members, on every engine.
vector totals(vector theta, array[] int member, array[] int first_member, vector controlled) {
  int A = rows(controlled);
  if (A == 0) {
    return controlled;
  }
  vector[size(member) + 1] running = append_row(0, cumulative_sum(theta[member]));
  return controlled + (running[first_member[2 : A + 1]] - running[first_member[1 : A]]);
}
