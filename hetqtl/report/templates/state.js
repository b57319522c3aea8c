// The table's state lives in the address, so that Back, a reload and a link all show the same view.
// Each field of #filters is a part of it. `parts` gives the other parts' choices, the default first.
function keptState(parts, draw) {
  const fields = [...element("filters").querySelectorAll("input, select")];
  const property = field => field.type === "checkbox" ? "checked" : "value";
  const defaults = { page: 0 }, state = {};
  for (const field of fields) defaults[field.id] = field[property(field)];
  for (const [name, choices] of Object.entries(parts)) defaults[name] = choices[0];

  function show(wanted, method = "replaceState") {
    Object.assign(state, wanted);
    for (const field of fields) {
      if (field[property(field)] !== state[field.id]) field[property(field)] = state[field.id];
    }
    draw(state);
    const changed = Object.entries(state).filter(([name, value]) => value !== defaults[name]);
    try {
      history[method](null, "", `#${new URLSearchParams(changed)}`);
    } catch {} // Safari refuses to keep up with a held key.
  }

  function fromAddress() {
    const given = new URLSearchParams(location.hash.slice(1)), wanted = { ...defaults };
    for (const [name, text] of given) {
      if (!Object.hasOwn(defaults, name)) continue;
      const field = fields.find(each => each.id === name);
      const choices = parts[name] ?? (field?.options && [...field.options].map(option => option.value));
      if (name === "page") wanted.page = Math.max(parseInt(text) || 0, 0);
      else if (field?.type === "checkbox") wanted[name] = text === "true";
      else if (!choices || choices.includes(text)) wanted[name] = text;
    }
    return wanted;
  }

  // A link to a section leaves the table as it is.
  addEventListener("hashchange", () => show(element(location.hash.slice(1)) ? state : fromAddress()));
  const change = (some, method) => show({ page: 0, ...some }, method);
  for (const field of fields) field.addEventListener("input", () => change({ [field.id]: field[property(field)] }));
  const section = element(location.hash.slice(1));
  show(fromAddress());
  element("filters").disabled = false;
  section?.scrollIntoView();
  // Back undoes a jump.
  return { state, defaults, change, jump: some => change(some, "pushState") };
}
