import type * as z from "zod";
import { fromTexts } from "../../values/codec/text.ts";
import { schemasAt } from "../../values/schema/survey.ts";
import { RESERVED_PATH } from "../endpoint-checks.ts";
import { isName, OptionChecks } from "../options.ts";
import type { Incoming, Mapped, Part, Trigger, TriggerParts } from "./trigger.ts";
import { parseForeign, parseForeignJson } from "./trigger.ts";
import type { RequestHeaders, Verifier } from "./verifiers.ts";

/** A request whose body has been read, and not yet held to the schema. */
interface Unchecked {
  /** A form's fields are text. */
  readonly body: unknown;
  readonly headers: RequestHeaders;
}

interface WebhookOptions<Body extends z.ZodType, Input> {
  /** It takes `POST` here, with no token: the signature stands in for the command's `allow`. */
  readonly path: string;
  /** What its keys and the audit know it by. Default: its path, so give the old path here if you change that. */
  readonly name?: string;
  readonly verify: Verifier;
  /** Whether an event is of interest. One that is not gets a 200 and costs no write. Default: all are. */
  readonly when?: (request: Unchecked) => boolean;
  /**
   * Answers a provider's challenge, with text or JSON, or gives nothing if the request is none. It is asked about each
   * signed `POST`, and about any `GET`, which is not signed and has no body.
   */
  readonly handshake?: (
    request: Unchecked & {
      readonly query: Readonly<Record<string, string | undefined>>;
      readonly keys: readonly string[];
    },
  ) => string | object | undefined;
  readonly body: Body;
  readonly to: (event: { readonly body: z.output<Body>; readonly headers: RequestHeaders }) => Mapped<Input>;
}

export interface Webhook extends TriggerParts, Pick<WebhookOptions<z.ZodType, unknown>, "verify" | "handshake"> {
  /** The body as `when` and `handshake` see it. */
  read(incoming: Incoming): unknown;
  /** The provider's id for an event, if it has one. */
  idOf(request: Unchecked): string | undefined;
}

function formIn({ body, headers }: Incoming): URLSearchParams | undefined {
  // curl labels every `-d` body as a form, whatever it holds.
  const isForm = /^application\/x-www-form-urlencoded/i.test(headers?.["content-type"] ?? "") && !/^\s*[{[]/.test(body);
  return isForm ? new URLSearchParams(body) : undefined;
}

/** Lets a provider's webhook send the command. */
export function webhook<Body extends z.ZodType, Input>(options: WebhookOptions<Body, Input>): Trigger<Input> {
  const { path, name = path, verify, when, handshake, body: schema, to } = options;
  new OptionChecks(`webhook ${JSON.stringify(path)}`)
    .keys(options, ["path", "name", "verify", "when", "handshake", "body", "to"])
    .that(/^(\/[\w.~-]+)+$/.test(path) && !RESERVED_PATH.test(path), '"path" must look like /webhooks/stripe')
    .that(
      typeof verify?.isSigned === "function" && typeof verify.eventId === "function",
      '"verify" must be a verifier, like standardWebhooks({ secret: "its-name" })',
    )
    .integer("verify.toleranceSeconds", verify.toleranceSeconds, 1, 7 * 86_400)
    .schema("body", schema)
    .that(typeof to === "function", '"to" must be a function');
  // It is not quoted, since it may be the secret itself.
  new OptionChecks(`webhook ${JSON.stringify(path)}`).that(
    isName(verify.secret),
    'give the verifier the name of its secret, like "stripe-webhook", and not its value',
  );

  const jsonIn = (incoming: Incoming, form = formIn(incoming)): string | undefined =>
    form ? (form.get(verify.jsonField ?? "") ?? undefined) : incoming.body;
  const read = (incoming: Incoming): unknown => {
    const json = jsonIn(incoming);
    return json === undefined ? Object.fromEntries(formIn(incoming) ?? []) : parseForeignJson(json);
  };
  /** Only the fields that the schema names, since the others must not be a reason to refuse it. */
  const fieldsOf = (form: URLSearchParams): unknown => {
    const named = [...new Set(form.keys())].filter((field) => schemasAt(schema, field).length > 0);
    return fromTexts(schema, new Map(named.map((field) => [field, form.getAll(field)])));
  };
  const idOf: Webhook["idOf"] = (request) => {
    const id = verify.eventId(request);
    return typeof id === "number" || (typeof id === "string" && id !== "") ? String(id) : undefined;
  };
  const made: Webhook = {
    kind: "trigger",
    name,
    wiring: { type: "webhook", path, secret: verify.secret, hasHandshake: handshake !== undefined },
    ...{ schema, verify, handshake, read, idOf },
    partsOf(incoming) {
      const request = { body: read(incoming), headers: incoming.headers ?? {} };
      const map: Part["map"] = async (secrets) => {
        if (when && !when(request)) return undefined;
        const json = jsonIn(incoming) === undefined ? fieldsOf(formIn(incoming) as URLSearchParams) : request.body;
        return to({ body: (await parseForeign(schema, json, secrets)) as z.output<Body>, headers: request.headers });
      };
      return [{ id: incoming.eventId ?? idOf(request) ?? incoming.id, map }];
    },
  };
  return made as Trigger<never>;
}
