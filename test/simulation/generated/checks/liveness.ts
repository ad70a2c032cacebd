import { MINUTE, SECOND } from "../../../../shared/values/time.ts";

/** The sweeper may take two rounds, and a crash hides a batch's messages for six timeouts. That can happen twice. */
const boundFor = ({ timeout = 10 } = {}) => 3 * MINUTE + 12 * timeout * SECOND;
/** After faults or a stall, the sweeper may be looking at some work only every 15 minutes. */
const RECOVERY = 16 * MINUTE;

/** While nothing is wrong, work that is free to run does so within a bound. In the end, all of it ends and leaves no rows. */
export function liveness({ ledger, platform, clock, faults, report }) {
  const [limitUsedAt, troubledAt, reported] = [new Map(), new Map(), new Set()];
  const limitsOf = ({ name, rate, concurrency } = {}) =>
    [rate, concurrency].filter(Boolean).map((limit) => limit.name ?? name);

  /** Since when nothing has been in its way, or else nothing. */
  const freeSince = (work, parents) => {
    const { row, definition, line } = work;
    const { status, signal, run, held, dueAt, retryAt = 0 } = row;
    if (status !== "queued" || signal || parents.has(work.id)) return undefined;
    const [first = work] = line ?? [];
    // A trigger's invalid entry holds a place too, though it has no input to say in which line.
    if (row.order && (first !== work || ledger.live.has(ledger.works.get(row.order.after)))) return undefined;
    // A time that a rate has given, or at which a run will look at its children, is the runtime's own choice.
    const isOwnTime = held?.by === "rate" || run?.fanOut || run?.closing?.undoing;
    const usedAt = limitsOf(definition).map((name) => limitUsedAt.get(name) ?? 0);
    return Math.max(
      work.progressAt,
      work.blockedAt ?? 0,
      retryAt,
      line?.notBefore ?? 0,
      isOwnTime ? 0 : dueAt,
      ...usedAt,
    );
  };

  return {
    onHandler({ work }) {
      for (const name of limitsOf(work.definition)) limitUsedAt.set(name, clock.now());
    },
    onCommit({ writes }) {
      // As the manual says, those behind a command that is cancelled in its backoff start when that would have ended.
      for (const { work, was, row } of writes)
        if (work.line && row?.status === "cancelled" && was?.retryAt) work.line.notBefore = was.retryAt;
    },
    everyMinute() {
      const now = clock.now();
      const isAllTroubled = faults.intensity > 0 || platform.paused.has("_relay") || platform.paused.has("_sweeper");
      for (const name of isAllTroubled ? ["all"] : platform.paused) troubledAt.set(name, now);
      if (isAllTroubled) return;
      const parents = new Set([...ledger.live].map(({ row }) => row.status === "queued" && row.parent));
      for (const work of ledger.live) {
        const since = freeSince(work, parents);
        if (since === undefined) work.blockedAt = now;
        const calmSince = Math.max(troubledAt.get("all") ?? 0, troubledAt.get(work.name) ?? 0) + RECOVERY;
        const waitedMs = now - Math.max(since ?? now, calmSince);
        const { id, definition, row } = work;
        const sharers = [...ledger.definitions.values()].filter((other) =>
          limitsOf(other).some((name) => limitsOf(definition).includes(name)),
        );
        // A slot that a crash has left behind is free when its holder's time is up.
        const bound = Math.max(...[definition, ...sharers].map(boundFor));
        if (waitedMs <= bound || reported.has(work)) continue;
        reported.add(work);
        report("free work runs in time", `${id} has been free for ${Math.round(waitedMs / MINUTE)} minutes`, {
          definition,
          row,
          isSharerStalled: sharers.some(({ name }) => now - (troubledAt.get(name) ?? 0) < RECOVERY),
          hasErasedChild: [...ledger.works.values()].some(({ cause, isErased }) => isErased && cause === work),
        });
      }
    },
    conclude() {
      for (const { id, definition, row } of ledger.live)
        if (!row.signal) report("everything ends", `${id} is still ${row.status}`, { definition, row });
      for (const key of platform.tables.items("receipts").keys()) {
        const [, id] = /^(g-[^.]+\.[^.]+)\..*\b(undo|list|outcome)\.\d+$/.exec(key) ?? [];
        const run = id && ledger.workOf(id);
        if (run && !ledger.live.has(run)) report("nothing is left", key, { definition: run.definition });
      }
    },
  };
}
