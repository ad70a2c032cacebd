import { resolve } from "node:path";
import { discover } from "../../build/discover.ts";
import { type OpenApiOptions, openApiDocument } from "../../openapi/document.ts";
import { readProjectPackage } from "../project-package.ts";

export async function printOpenApi(
  project: string,
  options: Pick<OpenApiOptions, "server" | "auth"> & { directory: string },
): Promise<void> {
  const { name = "service", version = "0.0.0" } = readProjectPackage(project) ?? {};
  const document = openApiDocument(await discover(resolve(project, options.directory)), {
    ...options,
    title: name,
    version,
  });
  process.stdout.write(`${JSON.stringify(document, undefined, 2)}\n`);
}
