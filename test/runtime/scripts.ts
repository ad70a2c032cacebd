import { defineCommand, defineEntity, defineEvent, defineSequence } from "onceward";
import * as z from "zod";
import { HOUR } from "../../shared/values/time.ts";
import { imported } from "../support/definitions.ts";
import { times } from "../support/random.ts";

// Handlers that follow generated scripts, and a plain model of what those scripts should come to.

const options = {
  schema: z.object({ id: z.string(), n: z.int(), name: z.string().optional(), until: z.date().optional() }),
  key: ["id"],
  unique: { name: ["name"] },
  expiresAt: "until",
  indexes: { byN: { sort: "n" } },
};
export const entities = {
  things: defineEntity({ name: "things", ...options }),
  commons: defineEntity({ name: "commons", shared: true, ...options }),
};
/** The last looks new, so that it may be put without being read. */
export const IDS = ["a", "b", "0f8fad5b-d9cb-469f-a165-70867728950e"];
const noted = defineEvent({ name: "noted", data: z.object({ n: z.int() }) });

/** Gives a way to add a script to `scripts`, which returns its number. */
export function scriptWriter({ below, chance, pick }, scripts) {
  let serial = 0;
  const write = (mood, depth = 0) => {
    const { now, hasSteps, mayThrow } = mood;
    const action = (position) => {
      const kind = pick(["get", "tryPut", "tryPut", "put", "delete", "send", "publish", "step", "run", "run"]);
      const [entity, id] = [chance(0.75) ? "things" : "commons", pick(IDS)];
      if (kind === "run" && depth < 2) return { kind, script: write(mood, depth + 1) };
      if (kind === "run" || (kind === "step" && (!hasSteps || position > 0))) return { kind: "get", entity, id };
      // A plain put of a name that is taken throws.
      const named = (kind === "tryPut" || mayThrow) && chance(0.7) && { name: pick(["x", "y"]) };
      const expiring = chance(0.3) && { until: new Date(now + (below(4) - 0.5) * HOUR) };
      return { kind, entity, id, item: { id, n: ++serial, ...named, ...expiring } };
    };
    const ending = chance(0.15) ? "reject" : mayThrow && chance(0.04) ? "throw" : "return";
    return scripts.push({ actions: times(1 + below(4), action), isAtOnce: chance(0.3), ending }) - 1;
  };
  return write;
}

/** Commands that run scripts, in each way that a command can be run. They note what they do in `seen`. */
export function scriptRunners(scripts, seen, hasSteps) {
  const sink = defineCommand({
    name: `sink-${hasSteps}`,
    internal: true,
    input: z.object({ n: z.int() }),
    handle: ({ input, id }) => void seen.sent.set(id, input.n),
  });
  const runner = (name, inner, more) =>
    defineCommand({
      name: `${name}-${hasSteps}`,
      input: z.object({ script: z.int(), line: z.string().optional() }),
      output: z.string(),
      allow: "signed-in",
      rejects: { no: 409 },
      uses: entities,
      runs: inner ? { inner } : {},
      sends: { sink: imported(() => sink) },
      publishes: { noted },
      steps: hasSteps ? { call: z.int() } : {},
      ...more,
      async handle({ input, tx, run, send, publish, steps, reject }) {
        if (more?.mode) seen.order = [...seen.order.filter((each) => each !== input.script), input.script];
        const perform = async ({ kind, entity, id, item, script }) => {
          if (kind === "get") return (await tx[entity].get(id))?.n;
          if (kind === "tryPut") return (await tx[entity].tryPut(item)).taken;
          if (kind === "run")
            return run.inner({ script }, { key: String(script) }).then(({ result, code }) => result ?? code);
          if (kind === "step") return steps.call.run((token) => seen.calls.push([item.n, token]) && item.n);
          if (kind === "put") tx[entity].put(item);
          if (kind === "delete") tx[entity].delete(id);
          if (kind === "send") send.sink({ n: item.n });
          if (kind === "publish") publish.noted({ n: item.n });
          return undefined;
        };
        const { actions, isAtOnce, ending } = scripts[input.script];
        const results = isAtOnce ? await Promise.all(actions.map(perform)) : await Array.fromAsync(actions, perform);
        if (ending === "throw") throw new Error("the script says so");
        return ending === "reject" ? reject("no") : JSON.stringify(results);
      },
    });
  const inner = runner("inner", runner("innermost"));
  const sync = runner("sync", inner);
  const start = { name: `sequence-${hasSteps}`, input: z.object({ scripts: z.array(z.int()) }), allow: "signed-in" };
  return {
    sync,
    sequence: [0, 1, 2].reduce(
      (sequence, position) =>
        sequence.step(sync, ({ input }) => ({ script: input.scripts[position] }), { key: `script-${position}` }),
      defineSequence({ ...start, onFailure: "continue" }),
    ),
    deferred: runner("deferred", inner, { mode: "deferred", delivery: { attempts: 1 } }),
    ordered: runner("ordered", inner, { mode: "deferred", orderBy: "line" }),
  };
}

export const keyOf = (entity, tenant, id) => `${entity} ${entity === "commons" ? "" : tenant} ${id}`;

export class Model {
  state = { items: {}, sent: [], published: [] };

  /** What a command's script answers. Its effects stay only if it succeeds. */
  run(scripts, script, tenant, now) {
    const live = (item) => (item?.until <= now ? undefined : item);
    const assertUnique = () => {
      const held = Object.entries(this.state.items).flatMap(([key, item]) =>
        live(item)?.name ? key.replace(/\S*$/, item.name) : [],
      );
      if (new Set(held).size < held.length) throw new Error("taken");
    };
    const play = (number) => {
      const before = structuredClone(this.state);
      const results = scripts[number].actions.map(({ kind, entity, id, item, script: inner }) => {
        const [{ items, sent, published }, key] = [this.state, keyOf(entity, tenant, id)];
        const isRival = ([other, held]) =>
          other !== key && other.startsWith(keyOf(entity, tenant, "")) && live(held)?.name === item.name;
        const isTaken = () => live(item)?.name !== undefined && Object.entries(items).some(isRival);
        if (["tryPut", "run", "step"].includes(kind)) assertUnique();
        if (kind === "get") return live(items[key])?.n;
        if (kind === "run") return play(inner);
        if (kind === "step") return item.n;

        if (kind === "tryPut" && isTaken()) return "name";
        if (kind === "delete") delete items[key];
        else if (kind === "send" || kind === "publish") (kind === "send" ? sent : published).push(item.n);
        else items[key] = item;
        return undefined;
      });
      if (scripts[number].ending === "throw") throw new Error("the script says so");
      if (scripts[number].ending === "return") return assertUnique() ?? JSON.stringify(results);
      this.state = before;
      return "no";
    };
    const before = structuredClone(this.state);
    try {
      return play(script);
    } catch {
      this.state = before;
      return "error";
    }
  }
}
