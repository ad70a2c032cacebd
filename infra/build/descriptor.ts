import type { Settings, Target } from "../../shared/internal/definitions.ts";
import type { Shape } from "./contract/shape.ts";
import type { Described, Manifest } from "./manifest.ts";
import { routesOf } from "./ways-in.ts";

/** What a stack output tells the CLI about one deployed service. */
export interface Descriptor {
  readonly onceward: 1;
  /** The construct's id. */
  readonly id: string;
  /** Where the routes start. Absent for an API that was imported by id. */
  readonly url?: string | undefined;
  readonly region: string;
  /** Whether requests are signed with AWS credentials, in place of a bearer token. */
  readonly iam: boolean;
  readonly settings: Settings;
}

/** A definition as `onceward list` shows it. The template's metadata carries these. */
export interface Listed extends Pick<Described, "name" | "kind" | "mode" | "chain"> {
  readonly routes: readonly string[];
  readonly on: readonly string[];
  /** A stack that an earlier release deployed has none of these. */
  readonly triggers?: readonly { readonly label: string; readonly when?: string }[];
  readonly powers?: readonly string[];
  readonly tags?: readonly string[];
  readonly from?: string | undefined;
  readonly own?: Described["own"];
  readonly receives?: readonly string[];
  readonly workflow?: Described["workflow"];
  readonly plainFields?: Described["plainFields"];
  /** Set if it has a queue. */
  readonly target?: Target | undefined;
  /** Set if it has a queue or takes a list, since `for-each` and `import` need it then. */
  readonly input?: Shape | undefined;
}

export function metadataKey(service: string): string {
  return `Onceward::${service}`;
}

export function entitiesKey(service: string): string {
  return `${metadataKey(service)}::entities`;
}

/** Escapes as JSON does, because CloudFormation is reported to give any character outside ASCII back as `?`. */
export function inAscii(text: string): string {
  return text.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function asciiJson(value: unknown): string {
  return inAscii(JSON.stringify(value));
}

export function listingOf({ definitions, contract }: Manifest, basePath: string): Listed[] {
  return definitions.map((definition) => {
    const { name, kind, mode, chain, on, own, receives } = definition;
    return {
      name,
      kind,
      mode,
      chain,
      on,
      own,
      receives,
      triggers: definition.triggers.map((trigger) => ({
        label: trigger.label,
        ...(trigger.type === "schedule" && { when: trigger.when }),
      })),
      powers: definition.powers,
      tags: definition.tags,
      from: definition.from,
      workflow: definition.workflow,
      plainFields: definition.queued ? definition.plainFields : undefined,
      target: definition.queued ? definition.target : undefined,
      input: definition.queued || definition.input?.type === "array" ? contract.definitions[name]?.input : undefined,
      routes: routesOf(definition).map(({ method, path }) => `${method} ${basePath}${path}`),
    };
  });
}

/** The descriptors among a stack's output values. */
export function descriptorsIn(values: readonly unknown[]): Descriptor[] {
  return values
    .filter((value): value is string => typeof value === "string" && value.startsWith('{"onceward":1,'))
    .map((value) => JSON.parse(value));
}

/** The file in the cloud assembly that tells the local runner what was built. */
export function buildFileName(service: string): string {
  return `onceward.${service}.json`;
}
