import Ajv from "ajv/dist/2020.js";
import { openApiDocument } from "../../infra/openapi/document.ts";
import { RESPONSE_HEADERS } from "../../shared/http/event.ts";

const pointer = (...parts) =>
  `api#/${parts.map((part) => encodeURIComponent(String(part).replaceAll("/", "~1"))).join("/")}`;

/** A check that throws unless a response is one that the service's OpenAPI document allows. */
export function conformanceTo(manifest) {
  const document = openApiDocument(manifest, { title: "test", version: "1", server: "/", auth: "bearer" });
  const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema(document, "api");
  const templates = Object.keys(document.paths).sort((a, b) => a.split("{").length - b.split("{").length);

  return (method, path, { status, headers, body }) => {
    const verb = method.toLowerCase();
    const template = templates.find(
      (each) => document.paths[each][verb] && new RegExp(`^${each.replace(/\{\w+\}/g, "[^/]+")}(\\?|$)`).test(path),
    );
    if (!template) return;
    const fail = (why) => {
      throw new Error(
        `${method} ${template} answered ${status} ${JSON.stringify(body)}, but in the OpenAPI document ${why}`,
      );
    };
    const described = document.paths[template][verb].responses[status] ?? fail("it has no such status");
    const known = Object.keys(described.headers ?? {}).map((name) => name.toLowerCase());
    for (const name of RESPONSE_HEADERS)
      if (headers.has(name) && !known.includes(name)) fail(`it has no ${name} header`);
    if (body === undefined) return described.content && fail("it has a body");
    const type = headers.get("content-type");
    if (!described.content?.[type]) fail(`it is never ${type}`);
    const validate = ajv.getSchema(pointer("paths", template, verb, "responses", status, "content", type, "schema"));
    if (!validate(body)) fail(ajv.errorsText(validate.errors));
  };
}
