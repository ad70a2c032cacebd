import { sensitive } from "onceward";
import { expect, test } from "vitest";
import * as z from "zod";
import { plainFieldsOf } from "../../infra/build/plain-fields.ts";
import { shownInput } from "../../infra/operations/shown-input.ts";

const Pin = sensitive(z.string());
const Login = z.object({ name: z.string(), pin: Pin });
const HIDDEN = "[redacted]";

function shown(schema, input, stored) {
  const plainFields = plainFieldsOf(schema);
  const receipt = { id: "a.1", kind: "command", input: JSON.stringify(input), ...stored };
  return shownInput(receipt, [{ name: "a", plainFields, target: { plain: !plainFields } }]);
}

test.each([
  ["a sensitive field", Login, { name: "ada", pin: "hunter2" }, { name: "ada", pin: HIDDEN }],
  ["a field that repeats a secret", Login, { name: "is hunter2", pin: "hunter2" }, { name: HIDDEN, pin: HIDDEN }],
  ["a field that the schema lacks", Login, { name: "ada", pni: "hunter2" }, { name: "ada", pni: HIDDEN }],
  ["a field that holds a secret", z.object({ all: z.array(Login) }), { all: [{ pin: "hunter2" }] }, { all: HIDDEN }],
  ["all of a sensitive object", sensitive(z.object({ name: z.string() })), { name: "ada" }, { name: HIDDEN }],
  ["a field that one option marks", z.union([z.object({ pin: z.int() }), Login]), { pin: "hunter2" }, { pin: HIDDEN }],
  ["all before a transform", z.preprocess((given) => given, Login), { name: "ada" }, { name: HIDDEN }],
  ["a list", z.array(Login), [{ pin: "hunter2" }], HIDDEN],
])("a list of work hides %s", (_what, schema, input, expected) => {
  expect(shown(schema, input)).toEqual(expected);
});

test("an input is withheld if it was stored for another schema, or is a message's whole body", () => {
  expect(shown(Login, { name: "hunter2" }, { version: 2 })).toBeUndefined();
  expect(shown(z.object({ name: z.string() }), { name: "hunter2" })).toBeUndefined();
  expect(shown(Login, { name: "hunter2" }, { unreadable: true })).toBeUndefined();
});

test("a field that was marked sensitive after the work was stored is hidden", () => {
  expect(shown(Login, { name: "ada", pin: "hunter2" }, { plain: true })).toEqual({ name: "ada", pin: HIDDEN });
});
