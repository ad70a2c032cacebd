import type { Connections, FACTORIES, Features } from "../../shared/internal/runtime.ts";
import { type Manifest, type Outline, queuesSentToBy, type Switches, signalledBy } from "./manifest.ts";

export type Factory = keyof typeof FACTORIES;

/** All that decides how a service's functions are put together. */
export interface Project extends Pick<Manifest, "monitoring">, Partial<Switches> {
  readonly definitions: readonly Outline[];
  readonly entities: readonly { readonly name: string; readonly totals?: object | undefined }[];
}

/** One function, as far as it decides what the function carries. */
export interface Subject {
  readonly project: Project;
  readonly factory: Factory;
  /** Absent for the service's own functions. */
  readonly definition?: Outline | undefined;
  readonly hasPipeline: boolean;
}

type Need = (subject: Subject) => unknown;

const when =
  (test: (definition: Outline, project: Project) => unknown): Need =>
  ({ definition, project }) =>
    definition && test(definition, project);

const sendsWork: Need = ({ factory, definition }) =>
  definition ? queuesSentToBy(definition).length > 0 : factory === "jobs";
const recounts: Need = ({ factory, project }) => factory === "jobs" && project.entities.some(({ totals }) => totals);
const hasTotals: Need = when(({ hasTotals }) => hasTotals);
const relays: Need = ({ factory }) => factory === "relay" || factory === "sweep";

/** Which functions carry each export of `shared/lambda/features.ts`. */
export const FEATURES: Readonly<Record<keyof Features, Need>> = {
  senders: when(({ sends }) => sends.length > 0),
  publishers: when(({ publishes }) => publishes.length > 0),
  runners: when(({ own }) => own.runs.length > 0),
  stepsView: when(({ takesSteps }) => takesSteps),
  storeUnsettled: when(({ takesSteps }) => takesSteps),
  sequence: when(({ isSequence }) => isSequence),
  unkeyedCalls: when(({ runsSteps }, { legacy }) => legacy && runsSteps),
  repeatedRuns: when((_, { legacy }) => legacy),
  keepTotals: (subject) => hasTotals(subject) || recounts(subject),
  totalsView: hasTotals,
  recounting: recounts,
  permitting: when(({ hasPermits }) => hasPermits),
  // An inner command's `allow` can refuse after a call too.
  turnAway: when(({ hasPermits, takesSteps, own }) => takesSteps && (hasPermits || own.runs.length > 0)),
  showingOnce: when(({ isShownOnce }) => isShownOnce),
  answeringWithFile: when(({ route }) => route?.file ?? route?.redirect),
  limiting: when(({ limits }) => limits),
  // Work may still be in the line of a limit that has been removed.
  sweepLines: ({ factory }) => factory === "sweep",
  workflows: when(({ workflow }) => workflow),
  // A caller cancels a run through the status function.
  workflowTransition: ({ factory, definition }) => factory === "status" || definition?.workflow,
  signalling: when((definition) => signalledBy(definition).length > 0),
  traced: when((_, { monitoring }) => monitoring?.hasTracing),
  sendingNow: sendsWork,
  onFailed: ({ factory, definition, project }) =>
    factory === "sweep" || factory === "deadLetters"
      ? project.definitions.some(({ follower }) => follower)
      : definition?.follower,
  monitor: ({ hasPipeline, project: { monitoring } }) =>
    hasPipeline && (monitoring?.hasOnError || monitoring?.hasTracing),
};

/** Which functions have each of a host's connections. */
export const CONNECTIONS: Readonly<Record<keyof Connections, Need>> = {
  send: sendsWork,
  postpone: ({ factory, definition }) => (definition ? definition.queued : factory === "jobs"),
  sender: relays,
  eventBus: (subject) => relays(subject) && subject.project.hasEventBus,
  readSecret: when(({ secrets }) => secrets.length > 0),
};

export function neededOf<Name extends string>(table: Readonly<Record<Name, Need>>, subject: Subject): Name[] {
  return (Object.keys(table) as Name[]).filter((name) => table[name](subject));
}
