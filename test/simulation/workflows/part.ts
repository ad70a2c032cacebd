import { HOUR, MINUTE, SECOND } from "../../../shared/values/time.ts";
import { times } from "../../support/random.ts";
import { nameIn, plain } from "../stored.ts";
import { interpret } from "./interpreter.ts";
import { MUTATIONS } from "./mutations.ts";
import { definitionsOf, generateProgram, SIGNALS } from "./programs.ts";
import { watchRuns } from "./watch.ts";

const RUNS = 20;
const SKEW_MS = 500;
const isOwn = (id) => /^(flow-\d+|mark|child|unmark|tell|regret)$/.test(nameIn(id));

/** Workflows drawn as plain data, which an interpreter then walks beside what their runs committed. */
export const workflows = { since: 3, hours: 1, skewMs: SKEW_MS, mutations: MUTATIONS, join };

function join({ platform, clock, random, faults, here, size, report, count }) {
  const { below, pick, chance } = random;
  const tokens = new Map();
  const world = {
    async disturb(id) {
      if (!chance(0.05 * faults.intensity)) return;
      faults.sendCopies(here(), id);
      const trouble = pick(["throw", "throw", "crash", "slow"]);
      if (trouble === "throw") throw new Error("scripted");
      await (trouble === "crash" ? here().crash() : clock.sleep(4 * SECOND));
    },
    async call(call, token) {
      if ((tokens.get(call) ?? token) !== token || (tokens.get(token) ?? call) !== call)
        report("one token for each call", call);
      tokens.set(call, token).set(token, call);
      await clock.sleep(below(2 * SECOND));
      if (chance(0.15 * faults.intensity)) throw new Error("no answer");
    },
  };
  const programs = times(4, (n) => generateProgram(random, `flow-${n}`));
  const seen = watchRuns(clock, programs, report);
  const rows = (table) => [...platform.tables.items(table).values()];
  const ownRows = () =>
    rows("receipts")
      .filter(({ _pk }) => isOwn(_pk.S))
      .map(plain);
  const runs = times(Math.ceil(RUNS * size), (n) => ({ key: `k${n}`, program: pick(programs), ids: [] }));

  const untilAnswered = async (request) => {
    for (let answer; ; await clock.sleep(SECOND)) {
      answer = await request();
      if (answer.status < 500 && answer.body?.code !== "in-progress") return answer;
    }
  };
  const send = (name, input, key) => untilAnswered(() => platform.send(name, input, { "idempotency-key": key }));
  const after = (ms, act) => clock.sleep(ms).then(act);
  const cancel = (id) => untilAnswered(() => platform.cancel(id));
  const usersOf = ({ key, program, ids }, start) => {
    const near = () => Math.max(0, start + pick([-1, 1, 1, 1]) * below(pick([100, 30 * SECOND, 20 * MINUTE, HOUR])));
    const tell = (number) => send("tell", { flow: program.name, key, name: pick(SIGNALS), number }, `${key}-${number}`);
    return [
      after(start, () => send(program.name, { key }, `${key}-0`).then(({ id }) => ids.push(id))),
      ...times(below(12), (number) => after(near(), () => tell(number))),
      chance(0.2) && after(near(), () => Promise.all(ids.map(cancel))),
      chance(0.1) && after(start, () => send("regret", { flow: program.name, key: `${key}-c` }, `${key}-c`)),
      // Two that race for another key.
      ...times(pick([0, 0, 0, 2]), (n) => after(start, () => send(program.name, { key: `${key}-r` }, `${key}-r${n}`))),
    ];
  };
  const replayFailed = async () => {
    // A run that is cancelled after a call has gone unanswered leaves that call behind.
    for (const { _pk: id, unsettled } of ownRows().filter(({ status }) => status === "failed"))
      if (unsettled) await platform.operate("settle", { id });
      else if ((await platform.operate("replay", { id }))?.changed) count("runs and branches that were replayed");
  };
  const settle = async () => {
    const isBusy = ({ status, dueAt }) =>
      status === "failed" || (status === "queued" && dueAt < clock.now() + 48 * HOUR);
    for (let hours = 0; hours < 16 && ownRows().some(isBusy); hours += 0.25) {
      await replayFailed();
      await clock.sleep(HOUR / 4);
    }
  };
  const check = () => {
    const trails = new Map(rows("trails").map((row) => [row.id.S, plain(row).lines]));
    for (const { key, program, ids } of runs) {
      try {
        interpret(program, {
          key,
          lines: trails.get(key) ?? [],
          signals: seen.signals.get(key) ?? [],
          receipt: plain(platform.tables.items("receipts").get(ids[0])),
          wasCancelled: seen.cancelled.has(ids[0]),
          marksOf: (id) => trails.get(id)?.length ?? 0,
          skewMs: SKEW_MS,
        });
      } catch (breach) {
        report(...(Array.isArray(breach) ? breach : ["the interpreter", breach.stack]));
      }
    }
  };

  return {
    define: definitionsOf(programs, world),
    onCommit: seen.onCommit,
    onDeployed: replayFailed,
    async work(spanMs) {
      await Promise.all(runs.flatMap((run) => usersOf(run, below(spanMs))));
      await clock.sleep(HOUR / 2);
    },
    async conclude() {
      await settle();
      check();
      for (const { _pk: id, status, signal } of ownRows()) if (status === "queued" && !signal) await cancel(id);
      // An earlier release may have begun one that a handler had cancelled. It is no caller's to cancel.
      for (const { _pk: id, run, causationId } of ownRows())
        if (run && causationId?.startsWith("regret.")) await platform.operate("cancel", { id });
      await settle();
      check();
      for (const { _pk: id, status, run, signal, problem } of ownRows()) {
        if (/\.(undo|list|outcome)\./.test(id) || (!status && run)) report("nothing is left", id);
        if (status === "failed" || (status === "queued" && !signal)) report("everything ends", id);
        if (status && id.startsWith("flow")) count(`runs and signals that ended as ${problem?.code ?? status}`);
      }
      for (const { lines } of rows("trails").map(plain))
        for (const line of lines) count(line === "marked" ? "branches" : "undone" in line ? "undos" : "stages");
    },
  };
}
