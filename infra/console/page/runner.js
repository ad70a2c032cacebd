const [, given] = /^#token=([\w-]+)$/.exec(location.hash) ?? [];
if (given) {
  sessionStorage.setItem("token", given);
  history.replaceState(undefined, "", location.pathname);
}

/** Calls the console's own routes. With a body it is a POST. */
export async function ask(path, body) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`/_local/${path}`, {
    headers: token ? { authorization: `Bearer ${token}` } : {},
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  });
  const answer = await response.json();
  if (!response.ok)
    throw new Error(
      answer.errors?.map(({ pointer, detail }) => `${pointer}: ${detail}`).join(" ") ?? answer.detail ?? answer.message,
    );
  return answer;
}

/** A GET with those of the parameters that have a value. */
export const askFor = (path, parameters) =>
  ask(`${path}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => (value ?? "") !== ""))}`);
