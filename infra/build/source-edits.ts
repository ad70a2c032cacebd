import { readFile } from "node:fs/promises";
import { posix } from "node:path";
import type { Plugin } from "esbuild";
import { BUNDLE_DIRECTORY } from "./esbuild-run.ts";
import { packageAt, placeOf, projectRoot } from "./places.ts";
import { literally } from "./trimming.ts";

// Changes to source files on their way into a bundle. Each keeps every line where it was, for stacks.

const ZOD_IMPORT =
  /^([ \t]*)import\s+(?:(?!type\b)([\w$]+)\s*,?\s*)?(?:\{([^}]*)\}\s*)?from\s*(["']zod(?:\/v4)?(?:[/-]mini)?["'])/gm;
const OWN_PLACE = /\b__(dirname|filename)\b|\bimport\.meta\.(url|dirname|filename)\b/;
/** Text and comments come first, so that they are passed over. */
const IMPORT_META =
  /"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'|\/\/.*|\/\*[\s\S]*?\*\/|\bimport\.meta(?=\.(?:url|dirname|filename)\b)/g;

/** Defining a service does nothing by itself. Saying so lets a bundle drop the rest of the composition root. */
function withPureServices(source: string): string {
  return source.replace(/^((?:export )?const [^=\n]+= )(define(?:Service|Secret)\b)/gm, "$1/* @__PURE__ */ $2");
}

/** zod's `z` is an object that holds all of zod, its locales too. Only a namespace that is imported as one can be shaken. */
function withZodNamespace(source: string): string {
  return source.replace(ZOD_IMPORT, (whole, indent: string, first: string | undefined, list = "", from: string) => {
    const names = (list as string)
      .replace(/\/\/.*|\/\*[\s\S]*?\*\//g, "")
      .split(",")
      .map((name) => name.trim())
      .filter(Boolean);
    const aliasOf = (name: string): string | undefined =>
      name === "z" ? name : /^(?:z|default)\s+as\s+([\w$]+)$/.exec(name)?.[1];
    const aliases = [first, ...names.map(aliasOf)].filter((alias) => alias !== undefined);
    if (aliases.length === 0) return whole;
    const others = names.filter((name) => !aliasOf(name)).join(", ");
    const imports = [...aliases.map((alias) => `* as ${alias}`), ...(others ? [`{ ${others} }`] : [])];
    return indent + imports.map((what) => `import ${what} from ${from}`).join("; ") + whole.replace(/[^\n]/g, "");
  });
}

/** A file finds its neighbours under the function's directory, where `copy` puts them. */
function withOwnPlace(source: string, place: string): string {
  if (!OWN_PLACE.test(source)) return source;
  const path = (to: string): string =>
    `process.getBuiltinModule("path").join(import.meta.dirname, ${JSON.stringify(to)})`;
  const places = { __dirname: path(posix.dirname(place)), __filename: path(place) };
  const url = `process.getBuiltinModule("url").pathToFileURL(${places.__filename}).href`;
  const edited = source
    .replace(/^#!/, "//")
    .replace(IMPORT_META, (text) => (text === "import.meta" ? "import_meta" : text));
  const declared = Object.entries({
    ...places,
    import_meta: `({ url: ${url}, dirname: ${places.__dirname}, filename: ${places.__filename} })`,
  })
    .filter(
      ([name]) =>
        edited.includes(name) && !new RegExp(`\\b(const|let|var|import)\\s+(\\{[^}]*)?${name}\\b`).test(edited),
    )
    // `import.meta` would make esbuild take a CommonJS file for a module.
    .map(([name, value]) => `var ${name} = ${value.replaceAll("import.meta.dirname", BUNDLE_DIRECTORY)};`);
  return declared.join("") + edited;
}

export function editSource(source: string, place: string): string {
  const shaken = withZodNamespace(source);
  return packageAt(place) ? shaken : withOwnPlace(withPureServices(shaken), place);
}

/** Edits the sources under `directory`, and `others`. Every file that matches is a round trip from esbuild to this process. */
export function sourceEdits(directory: string, others: readonly string[] = []): Plugin {
  const root = projectRoot(directory);
  const filter = new RegExp(`^(${[`${literally(directory)}.*\\.[cm]?[jt]sx?`, ...others.map(literally)].join("|")})$`);
  return {
    name: "source-edits",
    setup(build) {
      build.onLoad({ filter }, async ({ path }) => {
        const source = await readFile(path, "utf8");
        const contents = editSource(source, placeOf(root, path));
        return contents === source ? undefined : { contents, loader: "default" };
      });
    },
  };
}
