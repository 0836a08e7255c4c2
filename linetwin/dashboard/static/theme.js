// Light or dark: the system's choice, until the user makes one.

const KEY = "linetwin.theme";

export function startTheme(button, changed) {
  const system = matchMedia("(prefers-color-scheme: dark)");
  let chosen = null;
  try {
    chosen = localStorage.getItem(KEY);
  } catch {
    // A kiosk may forbid storage; the choice then lasts as long as the page.
  }
  const isDark = () => (chosen ? chosen === "dark" : system.matches);

  function apply() {
    document.documentElement.dataset.theme = isDark() ? "dark" : "light";
    button.textContent = isDark() ? "Light" : "Dark";
    changed();
  }

  button.addEventListener("click", () => {
    chosen = isDark() ? "light" : "dark";
    apply();
    try {
      localStorage.setItem(KEY, chosen);
    } catch {
      // As above.
    }
  });
  system.addEventListener("change", apply);
  apply();
}
