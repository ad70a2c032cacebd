export const REQUIRED_NODE = 24;

export function hasRequiredNode(): boolean {
  return Number.parseInt(process.versions.node, 10) >= REQUIRED_NODE;
}
