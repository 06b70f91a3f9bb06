# Stands in for a simulator: cools a steel bar by convection and radiation, and compares it with
# the measured temperatures. Usage: awk -v h=25 -v emissivity=0.6 -f simulate.awk measured.txt
BEGIN { kelvin = 1100; room = 295; step = 0.5; area_per_heat_capacity = 5e-5 }
/^#/ { next }
{
    for (; time < $1; time += step) {
        flux = h * (kelvin - room) + emissivity * 5.67e-8 * (kelvin^4 - room^4)
        kelvin -= step * area_per_heat_capacity * flux
    }
    printf "t = %4d s  T = %.1f K\n", $1, kelvin
    squares += (kelvin - $2)^2
    count++
}
END { printf "rms error = %.12g K\nfinished\n", sqrt(squares / count) }
