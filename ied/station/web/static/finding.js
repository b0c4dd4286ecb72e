// The form in which a crew's finding is recorded for the chosen event.
"use strict";

function showFinding(form, event, layout) {
  form.hidden = !event;
  if (!event || !changed("finding", event.number, event.finding)) return;
  const finding = event.finding ?? {};
  if (form.dataset.number !== String(event.number)) form.querySelector("output").value = "";
  form.dataset.number = event.number;
  form.section.parentElement.hidden = !layout.legs.length;
  form.section.replaceChildren(...["", ...layout.sections].map((name) => el("option", { value: name }, name)));
  form.distance_km.value = finding.tower ? "" : (finding.distance_km ?? "");
  form.external.checked = Boolean(finding.external);
  for (const name of ["section", "tower", "cause", "note"]) form[name].value = finding[name] ?? "";
  form.forget.hidden = !event.finding;
}

async function sendFinding(form, method) {
  const finding = {
    distance_km: form.distance_km.value === "" ? null : form.distance_km.valueAsNumber,
    section: form.section.value || null,
    tower: form.tower.value.trim() || null,
    external: form.external.checked,
    cause: form.cause.value,
    note: form.note.value,
  };
  const done = method === "PUT" ? "The finding is stored." : "The finding is removed.";
  if (await act(form, `events/${form.dataset.number}/finding`, method, finding, done)) {
    delete state.drawn.advice;
    refresh();
  }
}
