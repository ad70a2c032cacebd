/** Calls the runner's own routes. With a body it is a POST. */
export async function ask(path, body) {
  const response = await fetch(`/_local/${path}`, body && { method: "POST", body: JSON.stringify(body) });
  const answer = await response.json();
  if (!response.ok)
    throw new Error(
      answer.errors?.map(({ pointer, detail }) => `${pointer}: ${detail}`).join(" ") ?? answer.detail ?? answer.message,
    );
  return answer;
}
