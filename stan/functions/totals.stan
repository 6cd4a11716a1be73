// The true counts of the aggregates: their members' sum, plus any controlled figures among them.
// The cost is linear in the members.
vector totals(vector theta, array[] int member, array[] int first_member, vector controlled) {
  if (rows(controlled) == 0) {
    return controlled;
  }
  return controlled + csr_matrix_times_vector(rows(controlled), rows(theta), rep_vector(1, size(member)),
                                              member, first_member, theta);
}
