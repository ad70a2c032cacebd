// This is behind the switch "onceward:legacy". A project that has turned it off does not carry this file.

/** Lets an `around` hook commit more than one run of the handler. It is the warning that is logged each time. */
export const repeatedRuns =
  'an "around" hook called next() again after it had succeeded, so both runs are committed; call it once, and set "onceward:legacy" to false';
